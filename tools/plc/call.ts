import { defineCommand } from "../cli/define-command.js";
import { report } from "../cli/output.js";
import { formatResult, parseOperands } from "./call-text.js";
import { CONNECTION_DETAILS, CONNECTION_FLAGS, connect } from "./connection.js";

export default defineCommand({
  summary: "Call one PLCAPI method",
  details: `Leave out the auth argument. Structs and arrays are JSON, and @FILE stands for a file's text.\n\n${CONNECTION_DETAILS}`,
  example: `spp plc call GetNodes '{"hostname": "*.example.org"}' '["hostname", "boot_state"]'`,
  operands: "METHOD [ARGUMENT...]",
  flags: CONNECTION_FLAGS,
  async run(flags, { operands: [method, ...words], json }): Promise<void> {
    const values = parseOperands(method, words);
    const connection = await connect(flags);
    try {
      report(json, await connection.call(method, values), formatResult);
    } finally {
      await connection.close();
    }
  },
});
