import { create, fromJson } from "@bufbuild/protobuf";
import { ImportConsentsRequestSchema } from "../../gen/consentd/v1/import_pb.ts";
import { surfaces } from "../../src/compat/index.ts";
import { services } from "../support/api.ts";
import { authorizationUrl, boundToken, getCode } from "../support/oauth.ts";
import { rest } from "../support/rest.ts";
import { useServer } from "../support/server.ts";
import { createTransport } from "../support/transports.ts";
import { editMessage } from "./messages.ts";
import { editPairs, formOf, restRequest } from "./requests.ts";
import { addCast, addFuzzWorld, addRareFields, sampleFor } from "./samples.ts";
import { sendBinary, sendHttp } from "./send.ts";
import { casesFor, editJson, keepWebhooksHome, marker, pick, runs, seed } from "./values.ts";

const server = useServer({ args: ["--webhook-ranges", "127.0.0.1/32", "--log-level", "debug"] });
const timeout = 120_000 + runs * 10_000;
const only = new RegExp(process.env.FUZZ_ONLY ?? "");
const roles = ["controller", "partner", "subject"];
const writesToPerson = /^(Create|Update|Import|Renew|Set|POST|PUT|PATCH).*(Consent|Individual|Record|Signature)/i;
const writesToSetting = /^(?!Get|List)\w*(Policy|Agreement|Webhook)|^(?!GET).*\/config\//;
let [cast, grpc, world] = [];

beforeAll(async () => {
  grpc = createTransport("grpc", server);
  cast = await addCast(server);
  world = await addFuzzWorld(server, cast);
});
afterAll(() => grpc?.close());

/** A new person and their affairs. The policy, agreement and webhook are kept, unless a call has changed them. */
async function renewWorld() {
  world = await addFuzzWorld(server, cast, world.settingChanged ? undefined : world);
}

/** Odd values that were accepted must also come back out. */
async function readBack({ person, callers }) {
  const as = callers.controller;
  const urls = [`/api/v2/spp/Consent?registrant=Individual/${person.id}`, `/api/v2/spp/Individual/${person.id}`];
  const method = services.flatMap(({ methods }) => methods).find(({ name }) => name === "ExportSubjectData");
  return Promise.all([
    sendBinary(grpc, method, fromJson(method.input, { subject: person.id }), as),
    ...urls.map((url) => sendHttp(server, "GET", url, { as })),
  ]);
}

/**
 * Sends each target's sample as it is, to learn who may, and then edited. `send(role, way, edits)` gives the outcome
 * and what was `sent`. A success that `spends` the world is followed by a new one.
 */
async function fuzz(targets, leastShare = 0.15) {
  const tally = { ok: 0, refused: 0, invalid: 0, fault: 0 };
  const [faults, unreached] = [[], []];
  for (const { name, send, spends, count } of targets.filter(({ name }) => only.test(name))) {
    const note = ({ outcome, words }, sent) => {
      if (outcome === "fault") faults.push(`${name}: ${words.slice(0, 300)} <- ${show(sent)}`);
    };
    const attempt = async (role, way, edits) => {
      const reply = await send(role, way, edits);
      note(reply, [role, reply.sent]);
      if (reply.outcome === "ok" && writesToSetting.test(name)) world.settingChanged = true;
      // A subject's calls are limited, so a long run needs new people.
      if ((reply.outcome === "ok" && spends) || (role === "subject" && ++world.calls > 400)) await renewWorld();
      return reply;
    };

    const plain = [];
    for (const role of roles) if (!spends || plain.at(-1)?.outcome !== "ok") plain.push(await attempt(role, 0, []));
    const able = roles.filter((_, i) => (plain[i]?.outcome ?? "ok") === "ok");
    if (!plain.some(({ outcome }) => outcome === "ok")) unreached.push(`${name}: ${plain.map(({ words }) => words)}`);

    for (const { who, way, edits } of await casesFor(name, count)) {
      tally[(await attempt(pick(who % 8 && able.length ? able : roles, who >> 3), way, edits)).outcome]++;
    }
    if (!spends && writesToPerson.test(name)) {
      for (const reply of await readBack(world)) note(reply, "reading back");
      await renewWorld();
    }
  }
  if (process.env.FUZZ_RUNS) console.info({ seed, ...tally });
  const logged = server.output.stderr.split("\n").filter((line) => marker.test(line));
  expect({ faults, logged, unreached }).toEqual({ faults: [], logged: [], unreached: [] });
  // Edits that were all refused, or all harmless, would show nothing.
  const all = tally.ok + tally.refused + tally.invalid;
  expect(Math.min(tally.ok, tally.invalid)).toBeGreaterThanOrEqual(all * leastShare);
}

function show(sent) {
  const short = (text) => (text.length > 200 ? `${text.slice(0, 80)}… (${text.length})` : text);
  const replacer = (key, value) =>
    key === "$typeName" ? undefined : ["bigint", "string"].includes(typeof value) ? short(String(value)) : value;
  return JSON.stringify(sent, (key, value) => (value?.length === 0 ? undefined : replacer(key, value))).slice(0, 1200);
}

async function sendRpc(method, role, way, edits) {
  const [sample, as] = [{ ...sampleFor(method, world), ...(await addRareFields(method, world)) }, world.callers[role]];
  const safe = (request) => (method.name.includes("Webhook") ? keepWebhooksHome(server, request) : request);
  if (way % 4 === 1 && method.methodKind === "unary") {
    const sent = safe(edits.reduce((json, edit) => editJson(json, edit, world.ids), sample));
    const path = `/${method.parent.typeName}/${method.name}`;
    return { sent, ...(await sendHttp(server, "POST", path, { as, body: JSON.stringify(sent) })) };
  }
  const sent = fromJson(method.input, sample);
  for (const edit of edits) editMessage(method.input, sent, edit, world.ids);
  return { sent, ...(await sendBinary(grpc, method, safe(sent), as)) };
}

test(
  "every RPC answers an edited request or refuses it properly",
  () =>
    fuzz(
      services
        .flatMap(({ methods }) => methods)
        .map((method) => ({
          name: method.name,
          spends: /^(Revoke|Invalidate|Accept|Reject|Retract|Delete|Erase|Forget|Complete|Merge)/.test(method.name),
          send: (role, way, edits) => sendRpc(method, role, way, edits),
        })),
    ),
  timeout,
);

test(
  "every REST route does",
  () =>
    fuzz(
      surfaces.flatMap(({ prefix, routes }) =>
        routes.map(({ method, path, open }) => ({
          name: `${method} ${prefix}${path}`,
          spends: method === "DELETE" || /approve|deny|reject|revoke/.test(path),
          async send(role, way, edits) {
            const sent = restRequest(world, method, prefix + path, way, edits);
            return {
              sent,
              ...(await sendHttp(server, method, sent.url, { ...sent, as: open ? undefined : world.callers[role] })),
            };
          },
        })),
      ),
    ),
  timeout,
);

test(
  "every OAuth endpoint does",
  async () => {
    const { partner } = cast;
    const secret = { client_id: partner.clientId, client_secret: partner.clientSecret };
    const newToken = () => boundToken(server, world.person, partner);
    const query = () => new URL(authorizationUrl(server, partner, { state: "s", purpose: "service_delivery" }).url);
    const forms = {
      "token for a client": () => ({ grant_type: "client_credentials", scope: "access:check" }),
      "token for a code": async () => (await getCode(server, world.person, partner)).form,
      "token by refresh": async () => ({ grant_type: "refresh_token", refresh_token: (await newToken()).refreshToken }),
      revoke: async () => ({ token: (await newToken()).token, token_type_hint: "access_token" }),
      introspect: () => ({ token: partner.token }),
      authorize: () => Object.fromEntries(query().searchParams),
    };
    const targets = Object.entries(forms).map(([name, make]) => {
      let form: object | undefined;
      const path = `/oauth/${name.split(" ")[0]}`;
      async function send(_role, _way, edits) {
        form ??= { ...(await make()), ...(name !== "authorize" && secret) };
        const sent = formOf(edits.reduce((pairs, edit) => editPairs(pairs, edit, world.ids), Object.entries(form)));
        const headers = { "content-type": "application/x-www-form-urlencoded" };
        const reply = await (name === "authorize"
          ? sendHttp(server, "GET", `${path}?${sent}`, { as: world.self })
          : sendHttp(server, "POST", path, { headers, body: sent }));
        if (reply.outcome === "ok") form = undefined;
        // A client can have only so many requests open with one person.
        if (reply.outcome === "ok" && name === "authorize") await renewWorld();
        return { sent, ...reply };
      }
      return { name: `oauth ${name}`, send, count: runs * 2 };
    });
    await fuzz(targets, 0.05);
  },
  timeout,
);

describe("what was found", () => {
  test("a path or a date that JSON cannot carry fails its own row of an import, and no other", async () => {
    const row = (masks, dates = {}) => ({
      consent: {
        subject: world.person.id,
        organizationIds: ["spare"],
        permissions: [{ resourceType: "individual", purposes: ["service_delivery"], scope: "basic", ...masks }],
      },
      ...dates,
    });
    const rows = [
      row({ fields: { paths: ["birthDate"] } }),
      row({ grantedMask: { paths: ["name_"] } }),
      row({}, { givenDate: "0000-01-01" }),
      row({}, { expireDate: "9999-12-31T23:59:59-05:00" }),
    ];
    const { results } = await server.admin.importConsents(create(ImportConsentsRequestSchema, { rows }));
    expect(results.map(({ outcome, error }) => error?.metadata.field ?? outcome)).toEqual([
      "consent.permissions[0].fields",
      "consent.permissions[0].granted_mask",
      "given_date",
      "IMPORT_OUTCOME_CREATED",
    ]);
  });

  test("a name that is sent as a parameter is not repeated", async () => {
    const { body } = await rest(server, "GET", "/api/v2/spp/Individual?Wilhelmina", { as: cast.controller });
    expect(body.issue[0].diagnostics).toMatch(/^query: is not supported/);
  });
});
