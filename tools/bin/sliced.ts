#!/usr/bin/env node
import { runProgram } from "../cli/program.js";
import command from "../router/sliced.js";

await runProgram("sliced", command);
