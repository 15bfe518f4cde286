// A preload (node --import) that keeps mcp-remote from opening the user's
// browser: whatever it spawns becomes a program that succeeds at once.
import childProcess from "node:child_process";
import { syncBuiltinESMExports } from "node:module";

const { spawn } = childProcess;
childProcess.spawn = () => spawn("true", { stdio: "ignore" });
syncBuiltinESMExports();
