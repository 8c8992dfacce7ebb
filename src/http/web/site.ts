import { hash } from "node:crypto";
import { promisify } from "node:util";
import { brotliCompress, constants, gzip } from "node:zlib";
import { type Bundle, loadBundle, type WebApp } from "./bundle.ts";

export interface Asset {
  /** Holds a hash of the content, so it can be cached for ever. */
  name: string;
  type: string;
  bodies: Record<"br" | "gzip" | "identity", Uint8Array>;
}

/** All that a browser loads for one app. */
export interface Site extends Pick<Bundle, "isCurrent"> {
  page: string;
  assets: Asset[];
}

const icon = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32"><rect width="32" height="32" rx="8" fill="#17594a"/><path d="m9 17 5 5 9-11" fill="none" stroke="#fff" stroke-width="3.5" stroke-linecap="round" stroke-linejoin="round"/></svg>`;

const needsScript = `<p>This page needs JavaScript.</p><p lang="fr">Cette page a besoin de JavaScript.</p><p lang="es">Esta página necesita JavaScript.</p>`;
const noScript: Record<WebApp, string> = {
  portal: needsScript,
  answer: needsScript,
  console: "<p>This page needs JavaScript.</p>",
};

async function createAsset(extension: string, type: string, identity: Uint8Array): Promise<Asset> {
  const [br, gzipped] = await Promise.all([
    // The highest quality would keep the first visitor waiting for a second.
    promisify(brotliCompress)(identity, { params: { [constants.BROTLI_PARAM_QUALITY]: 9 } }),
    promisify(gzip)(identity, { level: 9 }),
  ]);
  const name = `${hash("sha256", identity).slice(0, 16)}.${extension}`;
  return { name, type: `${type}; charset=utf-8`, bodies: { br, gzip: gzipped, identity } };
}

async function loadSite(app: WebApp, timeZone: string): Promise<Site> {
  const bundle = await loadBundle(app);
  const [script, style, image] = await Promise.all([
    createAsset("js", "text/javascript", bundle.script),
    createAsset("css", "text/css", bundle.style),
    createAsset("svg", "image/svg+xml", Buffer.from(icon)),
  ]);
  const page = `<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>consentd</title><link rel="icon" href="/${app}/assets/${image.name}">
<link rel="stylesheet" href="/${app}/assets/${style.name}"><script type="module" src="/${app}/assets/${script.name}"></script>
<div id="app" data-time-zone="${timeZone}"></div><noscript>${noScript[app]}</noscript></html>
`;
  return { page, assets: [script, style, image], isCurrent: bundle.isCurrent };
}

/** Loads an app when it is first asked for, and again once its source has changed or if that failed. */
export function lazySite(app: WebApp, timeZone: string): () => Promise<Site> {
  let latest: Promise<Site> | undefined;
  return async () => {
    const seen = latest;
    const site = await seen?.catch(() => undefined);
    if (site && (await site.isCurrent())) return site;
    if (!latest || latest === seen) latest = loadSite(app, timeZone);
    return latest;
  };
}
