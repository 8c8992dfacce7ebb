import { Catalogue } from "./001-catalogue.ts";
import { Subjects } from "./002-subjects.ts";
import { Ledger } from "./003-ledger.ts";
import { SigningKeys } from "./004-signing-keys.ts";
import { ConsentRequests } from "./005-consent-requests.ts";
import { Expiries } from "./006-expiries.ts";
import { Agreements } from "./007-agreements.ts";
import { Records } from "./008-records.ts";
import { Search } from "./009-search.ts";
import { Proofs } from "./010-proofs.ts";
import { SignInLinks } from "./011-sign-in-links.ts";
import { OAuth } from "./012-oauth.ts";
import { Webhooks } from "./013-webhooks.ts";
import { Tallies } from "./014-tallies.ts";
import { Imports } from "./015-imports.ts";

/**
 * In the order they run. The names are stored in every database, so they never change. Each only calls `addSql`, since
 * a restore runs them inside its own transaction.
 */
export const migrations = [
  { name: "001-catalogue", class: Catalogue },
  { name: "002-subjects", class: Subjects },
  { name: "003-ledger", class: Ledger },
  { name: "004-signing-keys", class: SigningKeys },
  { name: "005-consent-requests", class: ConsentRequests },
  { name: "006-expiries", class: Expiries },
  { name: "007-agreements", class: Agreements },
  { name: "008-records", class: Records },
  { name: "009-search", class: Search },
  { name: "010-proofs", class: Proofs },
  { name: "011-sign-in-links", class: SignInLinks },
  { name: "012-oauth", class: OAuth },
  { name: "013-webhooks", class: Webhooks },
  { name: "014-tallies", class: Tallies },
  { name: "015-imports", class: Imports },
];
