import { audit } from "./audit.ts";
import { campaigns } from "./campaigns.ts";
import { common } from "./common.ts";
import { delegations } from "./delegations.ts";
import { deletions } from "./deletions.ts";
import { holds } from "./holds.ts";
import { merge } from "./merge.ts";
import { partners } from "./partners.ts";
import { people } from "./people.ts";
import { problems } from "./problems.ts";
import { reports } from "./reports.ts";
import { restrictions } from "./restrictions.ts";
import { rights } from "./rights.ts";

export const fr = {
  ...common,
  problems,
  people,
  restrictions,
  merge,
  holds,
  rights,
  delegations,
  deletions,
  campaigns,
  audit,
  reports,
  partners,
};
