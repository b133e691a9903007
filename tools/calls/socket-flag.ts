import * as value from "../../runtime/text/schemas.js";
import { SOCKET_FLAG } from "./call-commands.js";

/** For commands whose flags have schemas. */
export const socketFlag = value.text(SOCKET_FLAG.placeholder).optional().describe(SOCKET_FLAG.description);
