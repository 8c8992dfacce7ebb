import { once } from "node:events";
import { connect, type Socket } from "node:net";
import type { Channel, OnReply, Target } from "./channel.ts";

interface Connection {
  socket: Socket;
  onReply?: OnReply;
}

/** Just enough HTTP/1.1 for unary Connect calls in binary, with one kept-alive connection for each call in flight. */
export async function openConnectChannel({ address, path, headers }: Target, connections: number): Promise<Channel> {
  const { hostname, port } = new URL(`http://${address}`);
  const fields = { host: address, "content-type": "application/proto", "connect-protocol-version": "1", ...headers };
  const lines = Object.entries(fields).map(([name, value]) => `${name}: ${value}\r\n`);
  const head = `POST ${path} HTTP/1.1\r\n${lines.join("")}`;
  const idle: Connection[] = [];

  async function open(): Promise<Connection> {
    const connection: Connection = { socket: connect({ host: hostname, port: Number(port), noDelay: true }) };
    let unread: Buffer | undefined;
    connection.socket.on("data", (chunk: Buffer) => {
      const bytes = unread ? Buffer.concat([unread, chunk]) : chunk;
      unread = bytes;
      const headEnd = bytes.indexOf("\r\n\r\n");
      if (headEnd < 0) return;
      const replyHead = bytes.toString("latin1", 0, headEnd);
      const length = /\r\ncontent-length: (\d+)/i.exec(replyHead)?.[1];
      if (!length) throw new Error("a reply has no Content-Length, which this client needs");
      const body = bytes.subarray(headEnd + 4);
      if (body.length < Number(length)) return;
      const { onReply } = connection;
      [unread, connection.onReply] = [undefined, undefined];
      idle.push(connection);
      onReply?.(replyHead.startsWith("HTTP/1.1 200") ? body : undefined);
    });
    connection.socket.on("close", () => {
      if (connection.onReply) throw new Error("the server closed the connection with a call in flight");
    });
    await once(connection.socket, "connect");
    idle.push(connection);
    return connection;
  }

  const all = await Promise.all(Array.from({ length: connections }, open));
  return {
    call(request, onReply) {
      const connection = idle.pop();
      if (!connection) throw new Error("more calls are in flight than there are connections");
      connection.onReply = onReply;
      connection.socket.write(
        Buffer.concat([Buffer.from(`${head}content-length: ${request.length}\r\n\r\n`), request]),
      );
    },
    close() {
      for (const connection of all) {
        connection.onReply = undefined;
        connection.socket.destroy();
      }
    },
  };
}
