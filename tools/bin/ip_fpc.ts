#!/usr/bin/env node
import { ipFpc } from "../calls/slice-programs.js";
import { runProgram } from "../cli/program.js";

await runProgram("ip_fpc", ipFpc());
