#!/usr/bin/env node
import { runProgram } from "../cli/program.js";
import spp from "../spp.js";

await runProgram("spp", spp);
