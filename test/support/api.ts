import { fromJson, isMessage, toJson } from "@bufbuild/protobuf";
import { AdminService } from "../../gen/consentd/v1/admin_service_pb.ts";
import { AuditService } from "../../gen/consentd/v1/audit_service_pb.ts";
import { ConsentService } from "../../gen/consentd/v1/consent_service_pb.ts";
import { RegistryService } from "../../gen/consentd/v1/registry_service_pb.ts";

export const services = [ConsentService, RegistryService, AuditService, AdminService];

/** A generated message is sent as it is, for values that JSON cannot carry. */
function requestOf(method, sent) {
  return isMessage(sent) ? sent : fromJson(method.input, JSON.parse(JSON.stringify(sent)));
}

function openStream(transport, method, request, headers) {
  const closing = new AbortController();
  const messages = transport.stream(method, request, headers, closing.signal);
  const stream = {
    /** Every message that has been read. */
    seen: [],
    /** The next message; undefined once the stream has ended well. */
    async next() {
      const { done, value } = await messages.next();
      if (done) return undefined;
      stream.seen.push(toJson(method.output, value));
      return stream.seen.at(-1);
    },
    /** Reads on until a message satisfies `wanted`, and returns it. */
    async until(wanted) {
      for await (const message of stream) if (wanted(message)) return message;
      throw new Error("the stream ended first");
    },
    async toArray() {
      while (await stream.next());
      return stream.seen;
    },
    async *[Symbol.asyncIterator]() {
      for (let message = await stream.next(); message; message = await stream.next()) yield message;
    },
    close: () => closing.abort(),
  };
  return stream;
}

/**
 * Every RPC as a function that takes and gives Connect's JSON, whichever protocol carries it:
 * `await api.checkAccess({ subject, resourceType: "individual" })`. A reply's metadata is its hidden `headers`.
 * A failure has `code`, `reason`, `message`, `metadata` and `headers`. A stream opens on its first `next()`.
 */
export function createApi(transport, token, extraHeaders = {}) {
  const headers = { ...(token && { authorization: `Bearer ${token}` }), ...extraHeaders };
  const api = { token };
  for (const method of services.flatMap((service) => service.methods)) {
    api[method.localName] =
      method.methodKind === "unary"
        ? async (sent = {}) => {
            const reply = await transport.unary(method, requestOf(method, sent), headers);
            return Object.defineProperty(toJson(method.output, reply.message), "headers", { value: reply.headers });
          }
        : (sent = {}) => openStream(transport, method, requestOf(method, sent), headers);
  }
  return api;
}

/** The events that a watch has delivered once it has passed a position. */
export async function eventsThrough(stream, position) {
  const reached = (message) => Number(message?.position ?? 0) >= Number(position);
  if (!reached(stream.seen.at(-1))) await stream.until(reached);
  return stream.seen.flatMap((message) => message.events ?? []);
}

/** Follows page tokens to the end, and returns the items under `key`. */
export async function allPages(list, request, key) {
  const items = [];
  let pageToken: string | undefined;
  do {
    const page = await list({ ...request, pageToken });
    items.push(...(page[key] ?? []));
    pageToken = page.nextPageToken;
  } while (pageToken);
  return items;
}
