import { requestsFor } from "../compat/world.ts";
import { fullerBody } from "./samples.ts";
import { editJson, editText, keepWebhooksHome, pick } from "./values.ts";

const parameters = [
  ...["_count", "_offset", "_page", "_elements", "_extensions", "identifier", "name", "birthdate", "registrant"],
  ...["status", "offset", "limit", "pageToken", "revisionId", "individualId", "dataAgreementId", "externalId"],
  ...["externalIdType", "optIn", "redirect_uri"],
];
const headerNames = ["x-consent-purpose", "x-consentbb-individualid", "if-match", "idempotency-key", "content-type"];

/** Leaves `%` alone, so that escapes which do not decode are sent too. */
const escaped = (text) => encodeURIComponent(text.toWellFormed().slice(0, 1200)).replaceAll("%25", "%");
const asHeader = (text) => Buffer.from(text.slice(0, 3000).replace(/\p{Cc}/gu, "")).toString("latin1");

export function formOf(pairs) {
  return pairs.map(([name, value]) => `${escaped(name)}=${escaped(value)}`).join("&");
}

/** Changes a parameter, or adds one: a known one, perhaps for the second time, or an unknown one. */
export function editPairs(pairs, edit, ids, known = pairs.map(([name]) => name)) {
  if (pairs.length === 0 || (edit.how >> 8) % 3 === 0) {
    const name = edit.where % 8 ? pick(known, edit.where >> 3) : edit.text;
    return [...pairs, [name, editText("", edit, ids, name)]];
  }
  return pairs.map(([name, old], i) => [name, i === edit.where % pairs.length ? editText(old, edit, ids, name) : old]);
}

/** A valid request to a REST route, after these edits to its path, query, headers and body. */
export function restRequest(world, method, path, way, edits) {
  const sample = pick(requestsFor(world, method, path).slice(0, path.startsWith("/govstack") ? -1 : undefined), way);
  const [pathname, search] = sample.url.split("?");
  const steps = pathname.split("/");
  const variable = path.split("/").flatMap((step, i) => (/^[:*]/.test(step) ? [i] : []));
  const headers = { ...sample.headers };
  let query = [...new URLSearchParams(search)];
  let body = method === "GET" ? undefined : fullerBody(path, sample.body, world);

  for (const edit of edits) {
    const part = pick(["path", "query", "header", ...Array(4).fill(body ? "body" : "query")], edit.how >> 16);
    if (part === "body") body = editJson(body, edit, world.ids);
    else if (part === "header") headers[pick(headerNames, edit.where)] = asHeader(editText("", edit, world.ids));
    else if (part === "query" || variable.length === 0) query = editPairs(query, edit, world.ids, parameters);
    else {
      const i = pick(variable, edit.where);
      steps[i] = escaped(editText(steps[i], edit, world.ids));
    }
  }
  if (path.includes("webhook")) keepWebhooksHome(world.server, body);
  return { url: `${steps.join("/")}?${formOf(query)}`, headers, body: JSON.stringify(body) };
}
