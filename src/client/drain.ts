/**
 * A Connect stream's messages, in flat memory. Connect 2.3 races each read against a promise that lasts as long as the
 * call, and that keeps every result alive: 1.5 GB for an extract of a million people. So each result is emptied.
 */
export function drain<Message>(stream: AsyncIterable<Message>): AsyncIterableIterator<Message> {
  const results = stream[Symbol.asyncIterator]();
  return {
    async next() {
      const result = await results.next();
      const taken = { ...result };
      Reflect.set(result, "value", undefined);
      return taken;
    },
    return: async (value) => (await results.return?.(value)) ?? { done: true, value },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
