/** The build's last step, after the compiler. */
import { chmodSync, readdirSync } from "node:fs";

const bins = new URL("../bin/", import.meta.url);
for (const file of readdirSync(bins)) if (file.endsWith(".js")) chmodSync(new URL(file, bins), 0o755);
