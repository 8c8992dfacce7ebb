import { allCommands } from "../../src/cli/commands.ts";
import { runConsentd } from "../support/cli.ts";

const commands = allCommands();

/** The real program lists the commands. Their own pages need no process each. */
async function helpOf([first, ...rest]) {
  if (!first) return runConsentd(["--help"]);
  const command = commands.find((one) => one.name() === first);
  if (!command) throw new Error(`there is no command ${first}`);
  const output = { stdout: "", stderr: "" };
  const writer = (name) => (text) => {
    output[name] += text;
  };
  for (const each of [command, ...command.commands]) {
    each.exitOverride().configureOutput({
      writeOut: writer("stdout"),
      writeErr: writer("stderr"),
      getOutHelpWidth: () => 80,
      getOutHasColors: () => false,
    });
  }
  const { exitCode } = await command.parseAsync([...rest, "--help"], { from: "user" }).catch((exit) => exit);
  return { status: exitCode, ...output };
}

/** The help of a command and of all below it, found as a user would find them. */
async function walk(path = []) {
  const { status, stdout, stderr } = await helpOf(path);
  expect({ path, status, stderr }).toEqual({ path, status: 0, stderr: "" });
  const items = (heading) =>
    (new RegExp(`^${heading}:\\n((?:  .*\\n)+)`, "m").exec(stdout)?.[1] ?? "")
      .split(/^ {2}(?=\S)/m)
      .map((item) => item.replace(/\s+/g, " ").trim())
      .filter(Boolean);
  const names = items("Commands").map((item) => item.split(" ")[0]);
  const pages = [{ name: ["consentd", ...path].join(" "), options: items("Options"), examples: items("Examples") }];
  for (const name of names) if (name !== "help") pages.push(...(await walk([...path, name])));
  return pages;
}

let pages = [];
beforeAll(async () => {
  pages = await walk();
});

test("every command has examples of itself, which use only options that exist", () => {
  expect(pages.map(({ name }) => name)).toEqual(expect.arrayContaining(["consentd serve", "consentd keys rotate"]));
  expect(pages.filter(({ name, examples }) => !examples.some((line) => line.includes(name)))).toEqual([]);
  for (const line of pages.flatMap(({ examples }) => examples)) {
    const command = line.split("|").find((part) => part.includes("consentd ")) ?? "";
    const known =
      pages
        .findLast(({ name }) => command.includes(name))
        ?.options.join(" ")
        .match(/--[\w-]+/g) ?? [];
    expect({ line, unknown: command.match(/--[\w-]+/g)?.filter((flag) => !known.includes(flag)) ?? [] }).toEqual({
      line,
      unknown: [],
    });
  }
});

test("every option has its variable", () => {
  const options = pages.flatMap((page) => page.options).filter((text) => !/^-\w, --(help|version) /.test(text));
  expect(options.length).toBeGreaterThan(20);
  for (const text of options) {
    expect(text).toContain(`env: CONSENTD_${/--([\w-]+)/.exec(text)[1].toUpperCase().replaceAll("-", "_")})`);
  }
});
