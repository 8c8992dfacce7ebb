// Part of `npm run baseline`.
import { writeFileSync } from "node:fs";
import { currentSurface } from "./surface.ts";

writeFileSync(new URL("surface.txt", import.meta.url), `${(await currentSurface()).join("\n")}\n`);
