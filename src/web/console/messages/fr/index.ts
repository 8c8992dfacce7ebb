import { audit } from "./audit.ts";
import { common } from "./common.ts";
import { partners } from "./partners.ts";
import { people } from "./people.ts";
import { problems } from "./problems.ts";

export const fr = { ...common, problems, people, audit, partners };
