import { audit } from "./audit.ts";
import { common } from "./common.ts";
import { partners } from "./partners.ts";
import { people } from "./people.ts";

export const es = { ...common, people, audit, partners };
