#!/usr/bin/env node
import { scfg } from "../calls/slice-programs.js";
import { runProgram } from "../cli/program.js";

await runProgram("scfg", scfg());
