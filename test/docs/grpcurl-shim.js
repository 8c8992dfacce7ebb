// Stands in for grpcurl where it is not installed: takes the flags that the README uses, and calls `buf curl`.
import { spawn } from "node:child_process";
import { parseArgs } from "node:util";

const { values, positionals } = parseArgs({
  args: process.argv.slice(2).map((arg) => arg.replace(/^-(?=[a-zA-Z])/, "--")),
  options: {
    plaintext: { type: "boolean" },
    "max-time": { type: "string" },
    H: { type: "string" },
    d: { type: "string" },
  },
  allowPositionals: true,
});
const [address, method] = positionals;
if (!values.plaintext) throw new Error("the demo speaks in clear, so grpcurl needs -plaintext");

/** grpcurl takes a FieldMask as a message, and refuses the camelCase string that buf takes. */
function convertMask(key, value) {
  if (!key.endsWith("Mask")) return value;
  if (!Array.isArray(value.paths)) throw new Error(`grpcurl needs ${key} as {"paths": [...]}`);
  return value.paths.join(",").replace(/_([a-z])/g, (_, letter) => letter.toUpperCase());
}

const data = JSON.stringify(JSON.parse(values.d, convertMask));
const flags = ["--protocol", "grpc", "--http2-prior-knowledge", "-H", values.H, "-d", data];
const timeout = values["max-time"] ? ["--timeout", `${values["max-time"]}s`] : [];
spawn("buf", ["curl", ...flags, ...timeout, `http://${address}/${method}`], { stdio: "inherit" }).on(
  "exit",
  (status) => {
    process.exitCode = status ?? 1;
  },
);
