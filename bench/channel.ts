import { once } from "node:events";
import { connect } from "node:net";

// Just enough HTTP/2 (RFC 9113) to make gRPC calls. The load generator shares the server's cores, and a full
// client would use as much of them as the server does.

const frameTypes = { data: 0, headers: 1, reset: 3, settings: 4, ping: 6, goAway: 7, windowUpdate: 8 };
const flags = { endStream: 1, ack: 1, endHeaders: 4 };
const largestWindow = 2 ** 31 - 1;
const defaultWindow = 65_535;
const largestFrame = 16_384;
const mostStreamsSetting = 3;
const grpcPrefixBytes = 5;

/** Given the reply's message, or undefined if the call ended without one, as a failed call does. */
export type OnReply = (reply: Buffer | undefined) => void;

export type OnMessage = (message: Buffer) => void;

export interface Channel {
  /** A stream gives its messages to `onMessage`, and calls `onReply` when it ends. */
  call(request: Uint8Array, onReply: OnReply, onMessage?: OnMessage): void;
  close(): void;
}

export interface Target {
  /** `host:port` */
  address: string;
  /** `/package.Service/Method` */
  path: string;
  headers: Record<string, string>;
}

function frame(type: number, frameFlags: number, stream: number, payload: Uint8Array): Buffer {
  const bytes = Buffer.allocUnsafe(9 + payload.length);
  bytes.writeUIntBE(payload.length, 0, 3);
  bytes[3] = type;
  bytes[4] = frameFlags;
  bytes.writeUInt32BE(stream, 5);
  bytes.set(payload, 9);
  return bytes;
}

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

/** HPACK (RFC 7541): the first call puts its headers in the table, and later ones name them by index, as real clients do. */
function headerBlocks({ address, path, headers }: Target): { first: Buffer; later: Buffer } {
  const fields = Object.entries({
    ":method": "POST",
    ":scheme": "http",
    ":path": path,
    ":authority": address,
    "content-type": "application/grpc",
    te: "trailers",
    ...headers,
  });
  const text = (value: string): number[] => {
    if (value.length > 126) throw new Error("a header is too long for this client");
    return [value.length, ...Buffer.from(value)];
  };
  return {
    first: Buffer.from(fields.flatMap(([name, value]) => [0x40, ...text(name), ...text(value)])),
    later: Buffer.from(fields.map((_, i) => 0x80 | (61 + fields.length - i))),
  };
}

export async function openChannel(target: Target): Promise<Channel> {
  const { hostname, port } = new URL(`http://${target.address}`);
  const socket = connect({ host: hostname, port: Number(port), noDelay: true });
  await once(socket, "connect");

  const blocks = headerBlocks(target);
  const open = new Map<number, { onReply: OnReply; onMessage?: OnMessage; body?: Buffer }>();
  const waiting: Parameters<Channel["call"]>[] = [];
  let outgoing: Buffer[] = [];
  let nextStream = 1;
  let mostStreams = 100;
  let sendWindow = defaultWindow;
  let unacknowledged = 0;
  let unread: Buffer = Buffer.alloc(0);

  function send(bytes: Buffer): void {
    if (outgoing.push(bytes) > 1) return;
    process.nextTick(() => {
      socket.write(Buffer.concat(outgoing));
      outgoing = [];
    });
  }

  function call(request: Uint8Array, onReply: OnReply, onMessage?: OnMessage): void {
    const size = grpcPrefixBytes + request.length;
    if (size > defaultWindow) throw new Error("a request is too large for this client");
    if (size > sendWindow || open.size >= mostStreams) return void waiting.push([request, onReply, onMessage]);
    sendWindow -= size;
    const message = Buffer.allocUnsafe(size);
    message[0] = 0;
    message.writeUInt32BE(request.length, 1);
    message.set(request, grpcPrefixBytes);
    send(frame(frameTypes.headers, flags.endHeaders, nextStream, nextStream === 1 ? blocks.first : blocks.later));
    for (let at = 0; at < size; at += largestFrame) {
      const end = at + largestFrame;
      send(frame(frameTypes.data, end < size ? 0 : flags.endStream, nextStream, message.subarray(at, end)));
    }
    open.set(nextStream, { onReply, onMessage });
    nextStream += 2;
  }

  function finish(stream: number): void {
    const finished = open.get(stream);
    open.delete(stream);
    const next = waiting.shift();
    if (next) call(...next);
    finished?.onReply(finished.body?.subarray(grpcPrefixBytes));
  }

  function onData(stream: number, payload: Buffer): void {
    const reply = open.get(stream);
    if (reply && payload.length > 0) reply.body = reply.body ? Buffer.concat([reply.body, payload]) : payload;
    while (reply?.onMessage && reply.body && reply.body.length >= grpcPrefixBytes) {
      const end = grpcPrefixBytes + reply.body.readUInt32BE(1);
      if (end > reply.body.length) break;
      reply.onMessage(reply.body.subarray(grpcPrefixBytes, end));
      reply.body = end < reply.body.length ? reply.body.subarray(end) : undefined;
    }
    unacknowledged += payload.length;
    if (unacknowledged < largestWindow / 2) return;
    send(frame(frameTypes.windowUpdate, 0, 0, uint32(unacknowledged)));
    unacknowledged = 0;
  }

  function onFrame(type: number, frameFlags: number, stream: number, payload: Buffer): void {
    if (type === frameTypes.data || type === frameTypes.headers) {
      if (type === frameTypes.data) onData(stream, payload);
      if (frameFlags & flags.endStream) finish(stream);
    } else if (type === frameTypes.reset) {
      finish(stream);
    } else if (type === frameTypes.windowUpdate && stream === 0) {
      sendWindow += payload.readUInt32BE();
      for (const waited of waiting.splice(0)) call(...waited);
    } else if ((type === frameTypes.settings || type === frameTypes.ping) && !(frameFlags & flags.ack)) {
      for (let at = 0; type === frameTypes.settings && at < payload.length; at += 6) {
        if (payload.readUInt16BE(at) === mostStreamsSetting) mostStreams = payload.readUInt32BE(at + 2);
      }
      send(frame(type, flags.ack, 0, type === frameTypes.ping ? payload : new Uint8Array()));
    } else if (type === frameTypes.goAway) {
      socket.destroy();
    }
  }

  socket.on("data", (chunk: Buffer) => {
    const bytes = unread.length > 0 ? Buffer.concat([unread, chunk]) : chunk;
    let at = 0;
    while (at + 9 <= bytes.length) {
      const end = at + 9 + bytes.readUIntBE(at, 3);
      if (end > bytes.length) break;
      onFrame(
        bytes.readUInt8(at + 3),
        bytes.readUInt8(at + 4),
        bytes.readUInt32BE(at + 5),
        bytes.subarray(at + 9, end),
      );
      at = end;
    }
    unread = bytes.subarray(at);
  });
  socket.on("close", () => {
    if (open.size > 0) throw new Error("the server closed the connection with calls in flight");
  });

  const initialWindowSetting = Buffer.concat([Buffer.from([0, 4]), uint32(largestWindow)]);
  send(Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"));
  send(frame(frameTypes.settings, 0, 0, initialWindowSetting));
  send(frame(frameTypes.windowUpdate, 0, 0, uint32(largestWindow - defaultWindow)));
  return {
    call,
    close() {
      open.clear();
      socket.destroy();
    },
  };
}
