/**
 * One HTTP request: `{ status, headers, body, text }`, where `body` is the reply's JSON. `as` is a token or anything
 * that has one. A `body` of text or bytes is sent as it stands, and any other as JSON.
 */
export async function rest(server, method, path, { as = undefined, body = undefined, headers = {} } = {}) {
  const token = as?.token ?? as;
  const isRaw = body === undefined || typeof body === "string" || ArrayBuffer.isView(body);
  const response = await fetch(server.httpUrl + path, {
    method,
    redirect: "manual",
    headers: {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(body !== undefined && { "content-type": "application/json" }),
      ...headers,
    },
    body: isRaw ? body : JSON.stringify(body),
  });
  const text = await response.text();
  const isJson = text !== "" && /json/.test(response.headers.get("content-type") ?? "");
  return { status: response.status, headers: response.headers, body: isJson ? JSON.parse(text) : undefined, text };
}
