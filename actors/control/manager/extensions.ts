/** What the node's HTTPS API serves besides the node manager's methods. Each method checks its own callers. */
import type { ApiExtension } from "./seam.js";

export const API_EXTENSIONS: readonly ApiExtension[] = [];
