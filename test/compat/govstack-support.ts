import { existsSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import { Ajv } from "ajv";
import { parse } from "yaml";

/** GovStack's own file, `api/consent-openapi.yaml` of bb-consent 1.1.0-rc1, is not ours to ship. */
const specPath = resolve(process.env.GOVSTACK_OPENAPI ?? "../shared/govstack/openapi.yaml");
export const hasSpec = existsSync(specPath);

/** Every request that a suite has made, with its reply. */
export const exchanges = [];

/** The surface as one caller, optionally acting for an individual. `ok` gives the body of a reply that must be 200. */
export function govstack(server, { token }, individualId = undefined) {
  async function send(method, url, sent = undefined) {
    const isForm = sent instanceof URLSearchParams;
    const response = await fetch(`${server.httpUrl}/govstack${url}`, {
      method,
      headers: {
        ...(token && { authorization: `Bearer ${token}` }),
        ...(individualId && { "X-ConsentBB-IndividualId": individualId }),
        ...(!isForm && { "content-type": "application/json" }),
      },
      body: isForm || typeof sent === "string" ? sent : JSON.stringify(sent),
    });
    const reply = { status: response.status, body: await response.json() };
    exchanges.push({ method, path: url.split("?")[0].replace(/\/?$/, "/"), ...reply });
    return reply;
  }
  const ok = (method) => async (url, sent) => {
    const { status, body } = await send(method, url, sent);
    if (status !== 200) throw new Error(`${method} ${url}: ${status} ${JSON.stringify(body)}`);
    return body;
  };
  /** The status of a request that fails, and the field that it names, or else its reason. */
  async function refusal(method, url, sent = undefined) {
    const { status, body } = await send(method, url, sent);
    expect(body).toMatchObject({ errorCode: status, errorDescription: expect.stringContaining(body.field ?? "") });
    return `${status} ${body.field ?? body.reason}`;
  }
  return { get: ok("GET"), post: ok("POST"), put: ok("PUT"), delete: ok("DELETE"), refusal };
}

/** The specification's operations. `problemsOf` lists what is wrong with the body of a 200. */
export function readOperations() {
  const { paths, components } = parse(readFileSync(specPath, "utf8"));
  const ajv = new Ajv({ strict: false, validateFormats: false, allErrors: true });
  return Object.entries(paths).flatMap(([template, methods]) =>
    Object.entries(methods).map(([method, { operationId, responses }]) => {
      const schema = responses[200].content?.["application/json"].schema ?? {};
      // It declares the keys of each reply, but forgets to require them.
      const validate = ajv.compile({ ...schema, required: Object.keys(schema.properties ?? {}), components });
      return {
        operationId,
        template,
        method: method.toUpperCase(),
        problemsOf: (body) => (validate(body) ? [] : [`${operationId}: ${ajv.errorsText(validate.errors)}`]),
      };
    }),
  );
}

/** Validates every 200 so far: `{ problems, missed }`, the second being the operations that never gave one. */
export function checkExchanges() {
  const operations = readOperations();
  const missed = new Set(operations.map(({ operationId }) => operationId));
  const problems = exchanges.flatMap(({ method, path, status, body }) => {
    const matching = operations.filter(
      (one) => one.method === method && new RegExp(`^${one.template.replace(/\{\w+\}/g, "[^/]+")}$`).test(path),
    );
    const operation = matching.find(({ template }) => template === path) ?? matching[0];
    if (status !== 200 || !operation) return [];
    missed.delete(operation.operationId);
    return operation.problemsOf(body);
  });
  return { problems, missed: [...missed] };
}
