import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";

/** Makes loopback endpoints that close with the suite. Set `answer` to give a status, or a promise of one. */
export function useReceivers() {
  const servers = [];
  afterAll(() => {
    for (const server of servers) server.close().closeAllConnections();
  });
  return async (answer = (_message): number | Promise<number> => 204, headers = {}) => {
    const receiver = { answer, got: [], connections: 0 };
    const server = createServer(async (request, response) => {
      const message = { path: request.url, headers: request.headers, body: await text(request) };
      receiver.got.push(message);
      response.writeHead(await receiver.answer(message), headers).end("words of the endpoint");
    }).on("connection", () => receiver.connections++);
    servers.push(server);
    await once(server.listen(0, "127.0.0.1"), "listening");
    const { port } = server.address();
    return Object.assign(receiver, { port, url: `http://127.0.0.1:${port}/` });
  };
}

export const never = () => new Promise<number>(() => {});
