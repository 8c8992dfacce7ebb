// Stands in for grpcurl where it is not installed: takes the flags that the README uses, and calls `buf curl`.
import { spawn } from "node:child_process";
import { parseArgs } from "node:util";

const { values, positionals } = parseArgs({
  args: process.argv.slice(2).map((arg) => arg.replace(/^-(?=[a-zA-Z])/, "--")),
  options: {
    plaintext: { type: "boolean" },
    H: { type: "string" },
    d: { type: "string" },
  },
  allowPositionals: true,
});
const [address, method] = positionals;
if (!values.plaintext) throw new Error("the demo speaks in clear, so grpcurl needs -plaintext");

const flags = ["--protocol", "grpc", "--http2-prior-knowledge", "-H", values.H, "-d", values.d];
spawn("buf", ["curl", ...flags, `http://${address}/${method}`], { stdio: "inherit" }).on("exit", (status) => {
  process.exitCode = status ?? 1;
});
