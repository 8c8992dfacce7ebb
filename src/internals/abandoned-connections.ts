import type pg from "pg";

const opensOrAbandons = /^(begin$|start transaction|rollback$)/;

/**
 * When `begin` or `rollback` fails, as on a broken connection, Kysely (the ORM's query builder) never releases the
 * connection. Each such failure would take one of the pool's ten for good, until the node could change nothing. There is
 * no hook for it, so this wraps pg's `query` and relies on the text of those statements.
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
