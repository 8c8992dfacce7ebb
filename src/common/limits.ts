/** The fixed limits, as docs/errors-and-limits.md lists them. */
export const limits = {
  messageBytes: 4 * 1024 * 1024,
  /** The stored data in one reply, leaving room in the message for what is wrapped around it. */
  replyDataBytes: 3 * 1024 * 1024,
  nesting: 32,
  maskPaths: 256,
  batch: 1000,
  defaultPage: 20,
  page: 1000,
  liveConsents: 1000,
  /** Opt-outs that hold for one subject at once, and as many blocks. */
  restrictions: 500,
  /** From one client to one id or identifier. */
  pendingRequests: 10,
  /** Permissions, recipients, identifiers, addresses: any list that people write by hand. */
  list: 100,
  name: 256,
  text: 10_000,
  photoBytes: 256 * 1024,
  /** An individual without its photo, as JSON. */
  dataBytes: 64 * 1024,
  /** Decisions waiting for the ledger, or loads waiting for the database, on one node. */
  queue: 20_000,
  /** In progress on one node. A call counts as its items, and as `callDecisions` at least. */
  decisions: 10_000,
  /** A call costs about as much time and memory as this many items of a batch. */
  callDecisions: 5,
  /** Lists and searches in progress on one node. One that asks for more than `defaultPage` counts as `longList`. */
  lists: 256,
  longList: 4,
  /** Unary calls in progress on one node that neither decide, list nor end access. */
  otherCalls: 500,
  priorityCalls: 1000,
  priorityCallsPerCaller: 250,
  /** Requests with a client's secret in progress on one node, for each use of the secret. */
  clientRequests: 1000,
  clientRequestsPerCaller: 250,
  /** In progress on one node, at each other HTTP route that passes through no RPC. */
  routeCalls: 250,
  /** Held by one node, over all requests that are larger than `smallRequestBytes`. */
  requestBytes: 32 * 1024 * 1024,
  smallRequestBytes: 16 * 1024,
  /** To each of a node's two ports. */
  connections: 10_000,
  /** A node reads all that has come before it goes back to work, so this bounds how long each step of a call waits. */
  callsPerGrpcConnection: 128,
  /** Unless its Client says otherwise. */
  partnerCallsPerMinute: 60_000,
  subjectCallsPerMinute: 600,
  /** By the client-credentials grant, for a client whose calls are limited. */
  tokensPerMinute: 1000,
  streamsPerClient: 2000,
  /** Exports and verifications of the ledger. */
  scansPerClient: 8,
  /** Exposure and activity reports on one node, each of which has a database connection of its own. */
  reports: 2,
  /** Streams of ListAllowedSubjects and ExtractIndividuals on one node, each of which holds a page. */
  extracts: 64,
  extractsPerClient: 16,
  /** A page of an extract ends once its data passes this, as JSON. Protobuf can take five times as much. */
  extractPageBytes: 512 * 1024,
  /** How long a decision may take to reach the ledger. */
  recordMs: 2000,
} as const;
