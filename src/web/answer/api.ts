import { create, fromJson, type JsonValue, type MessageInitShape, toJsonString } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import {
  RequestLinkCallSchema,
  type RequestLinkView,
  RequestLinkViewSchema,
} from "../../../gen/consentd/v1/request_link_pb.ts";

type Sent = Omit<MessageInitShape<typeof RequestLinkCallSchema>, "$typeName">;

/** Read once, so that the page answers only the request that it shows. */
const secret = location.hash.slice(1);
const timeoutMs = 20_000;

const codes: Record<number, Code> = {
  400: Code.InvalidArgument,
  404: Code.NotFound,
  409: Code.Aborted,
  410: Code.FailedPrecondition,
  429: Code.ResourceExhausted,
};

async function post(path: string, sent: Sent): Promise<JsonValue> {
  const giveUp = new AbortController();
  setTimeout(() => giveUp.abort(), timeoutMs);
  const response = await fetch(`/answer/${path}`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: toJsonString(RequestLinkCallSchema, create(RequestLinkCallSchema, { ...sent, secret })),
    credentials: "omit",
    signal: giveUp.signal,
  });
  if (!response.ok) throw new ConnectError(`HTTP ${response.status}`, codes[response.status] ?? Code.Unavailable);
  return response.json();
}

export async function readRequest(): Promise<RequestLinkView> {
  return fromJson(RequestLinkViewSchema, await post("read", {}), { ignoreUnknownFields: true });
}

export const submitAnswer = (sent: Sent): Promise<unknown> => post("submit", sent);
