import type pg from "pg";

const opensOrAbandons = /^(begin$|start transaction|rollback$)/;

/**
 * When `begin` or `rollback` fails, as on a broken connection, the ORM's query builder never gives the connection back.
 * Each outage would cost the pool a few for ever, until the node could change nothing. So the pool drops them itself.
 */
export function dropAbandoned(pool: pg.Pool): void {
  pool.on("connect", (client) => {
    const query = client.query.bind(client) as (...given: unknown[]) => Promise<unknown>;
    client.query = ((...given: unknown[]) => {
      const result = query(...given);
      if (typeof given[0] !== "string" || !opensOrAbandons.test(given[0])) return result;
      return result.catch((error: Error) => {
        client.release(error);
        // Should a later version give it back after all, a second release would throw.
        client.release = () => {};
        throw error;
      });
    }) as typeof client.query;
  });
}
