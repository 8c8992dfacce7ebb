import { Initial } from "./001-initial/index.ts";
import { Corrections } from "./002-corrections/index.ts";
import { Restrictions } from "./003-restrictions/index.ts";
import { Extracts } from "./004-extracts/index.ts";
import { ConsentStarts } from "./005-consent-starts/index.ts";
import { Deletions } from "./006-deletions/index.ts";
import { RightsRequests } from "./007-rights-requests/index.ts";
import { Campaigns } from "./008-campaigns/index.ts";
import { Reports } from "./009-reports/index.ts";
import { Journal } from "./010-journal/index.ts";
import { Keyring } from "./011-keys/index.ts";
import { Encryption } from "./012-encryption/index.ts";

/**
 * In the order they run. Once released, neither a name nor its SQL changes: a change to the schema is a new migration.
 * Each only calls `addSql`, since a restore runs them inside its own transaction.
 */
export const migrations = [
  { name: "001-initial", class: Initial },
  { name: "002-corrections", class: Corrections },
  { name: "003-restrictions", class: Restrictions },
  { name: "004-extracts", class: Extracts },
  { name: "005-consent-starts", class: ConsentStarts },
  { name: "006-deletions", class: Deletions },
  { name: "007-rights-requests", class: RightsRequests },
  { name: "008-campaigns", class: Campaigns },
  { name: "009-reports", class: Reports },
  { name: "010-journal", class: Journal },
  { name: "011-keys", class: Keyring },
  { name: "012-encryption", class: Encryption },
];
