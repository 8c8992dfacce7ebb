import { RightsRequestState } from "../../../../../gen/consentd/v1/rights_request_pb.ts";

export const rights = {
  lead: "People's objections and requests for erasure. Each must be answered within 30 days, and changes nothing until it is granted.",
  toSee: "see rights requests",
  none: "There are none.",
  due: "Due",
  request: "Request",
  state: "State",
  statement: "In their words",
  erasure: "Erasure",
  objection: (organization: string) => `Objection to ${organization}`,
  overdue: "Overdue",
  grant: "Grant",
  decline: "Decline",
  grantTitle: "Grant the request",
  eraseEffect:
    "The person's details, identifiers and records are removed at once, and their consents end. This cannot be undone.",
  blockEffect:
    "The organization can no longer read this person's data, on a legal basis or by consent, until the block is lifted.",
  held: (reference: string, lastDay: string) =>
    `This cannot be granted while a hold lasts: ${reference} (through ${lastDay}).`,
  submitErase: "Erase this person",
  submitBlock: "Place the block",
  erased: "The person is erased.",
  blocked: "The block is placed.",
  declineTitle: "Decline the request",
  reason: "Reason",
  reasonHint: "The person will see it. Say also where they can complain.",
  declined: "The request is declined.",
  tabs: { queue: "To answer", all: "All" },
  states: {
    [RightsRequestState.PENDING]: "Pending",
    [RightsRequestState.GRANTED]: "Granted",
    [RightsRequestState.DECLINED]: "Declined",
    [RightsRequestState.RETRACTED]: "Taken back",
    [RightsRequestState.CLOSED]: "Closed by erasure",
  },
};
