/** What the node manager stores of a slice. */
export interface ManagedSlice {
  /** In milliseconds since 1970. */
  readonly expires: number;
}
