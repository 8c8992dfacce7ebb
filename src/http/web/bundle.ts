import { readFile, stat } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import type { Plugin } from "esbuild";
import { descriptorPattern, pruneDescriptors } from "./descriptors.ts";

export const webApps = ["portal", "console", "answer"] as const;
export type WebApp = (typeof webApps)[number];

export interface Bundle {
  script: Uint8Array;
  style: Uint8Array;
  isCurrent(): Promise<boolean>;
}

/** Generated code holds its descriptors in base64, which hides their repeats from gzip. The browser encodes them again. */
const plainDescriptors = (pruned?: Map<string, string>): Plugin => ({
  name: "plain descriptors",
  setup(build) {
    build.onLoad({ filter: /_pb\.ts$/ }, async ({ path }) => ({
      loader: "ts",
      contents: (await readFile(path, "utf8")).replace(
        descriptorPattern,
        (_, base64) => `fileDesc(btoa(${JSON.stringify(atob(pruned?.get(base64) ?? base64))})`,
      ),
    }));
  },
});

/** Bundles an app from the checkout at `root`. It needs the development dependencies. */
export async function bundleApp(root: URL, app: WebApp): Promise<Bundle> {
  const esbuild = await import("esbuild");
  const started = Date.now();
  // The portal is for slow phones, and has a limit on its size.
  const pruned = app === "portal" ? await pruneDescriptors(root, ["src/web/portal", "src/web/common"]) : undefined;
  const { outputFiles, metafile } = await esbuild.build({
    absWorkingDir: fileURLToPath(root),
    entryPoints: [`src/web/${app}/main.tsx`],
    outdir: "web",
    bundle: true,
    minify: true,
    charset: "utf8",
    format: "esm",
    target: ["es2020", "chrome88", "safari15.4", "firefox98"],
    write: false,
    plugins: [plainDescriptors(pruned)],
    metafile: true,
    logLevel: "silent",
  });
  const output = (suffix: string): Uint8Array =>
    outputFiles.find(({ path }) => path.endsWith(suffix))?.contents ?? new Uint8Array();
  const sources = Object.keys(metafile.inputs).filter((path) => !path.includes("node_modules"));
  const isUnchanged = (path: string): Promise<boolean> =>
    stat(new URL(path, root)).then(
      ({ mtimeMs }) => mtimeMs < started || mtimeMs > Date.now(),
      () => false,
    );
  return {
    script: output(".js"),
    style: output(".css"),
    isCurrent: async () => (await Promise.all(sources.map(isUnchanged))).every(Boolean),
  };
}

async function readBuilt(dist: URL, app: WebApp): Promise<Bundle> {
  const read = (suffix: string): Promise<Uint8Array> => readFile(new URL(`web/${app}${suffix}`, dist));
  return { script: await read(".js"), style: await read(".css"), isCurrent: async () => true };
}

/** A checkout bundles its source. The installed package, or a checkout with no bundler, has what the build left. */
export async function loadBundle(app: WebApp): Promise<Bundle> {
  const base = new URL("../../../", import.meta.url);
  if (!import.meta.url.endsWith(".ts")) return readBuilt(base, app);
  try {
    return await bundleApp(base, app);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ERR_MODULE_NOT_FOUND") throw error;
    return readBuilt(new URL("dist/", base), app);
  }
}
