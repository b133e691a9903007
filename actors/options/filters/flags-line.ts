/** Flags as they are written on a command line, and in a file of filters. */
export function flagsLine(flags: Readonly<Record<string, string | number | boolean>>): string {
  return Object.entries(flags)
    .map(([flag, value]) => (value === true ? `--${flag}` : `--${flag} ${value}`))
    .join(" ");
}
