import { once } from "node:events";
import { connect, createServer } from "node:http2";
import { text } from "node:stream/consumers";
import { findSessionState, freeStreamsEarly } from "../../src/internals/http2-streams.ts";

test("a session's table of streams is renewed, and a stream that is open throughout still gets its data", async () => {
  const server = createServer();
  const tables = new Set();
  freeStreamsEarly(server);
  server.on("stream", (stream) => {
    tables.add(findSessionState(stream.session).streams);
    stream.respond();
    stream.pipe(stream);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const client = connect(`http://127.0.0.1:${server.address().port}`);
  const post = () => client.request({ ":method": "POST" });
  try {
    const lasting = post();
    const sent = Array.from({ length: 20 }, (_, i) => String(i));
    expect(await Promise.all(sent.map((body) => text(post().end(body))))).toEqual(sent);
    expect(await text(lasting.end("last"))).toBe("last");
    expect(tables.size).toBe(2);
  } finally {
    client.destroy();
    server.close();
  }
});
