#!/usr/bin/env node
import { runProgram } from "../cli/program.js";
import command from "../router/ip-fpd.js";

await runProgram("ip_fpd", command);
