import { DelegationState } from "../../../../../gen/consentd/v1/delegation_pb.ts";

export const delegations = {
  title: "Delegations",
  none: "Nobody may act for this person, and they may act for nobody.",
  delegate: "Who acts",
  subject: "For whom",
  endedOn: "Ended on",
  states: {
    [DelegationState.ACTIVE]: "In force",
    [DelegationState.EXPIRED]: "Expired",
    [DelegationState.ENDED]: "Ended",
    [DelegationState.SUSPENDED]: "Suspended: check both birth dates",
  },
  add: {
    title: "Add a delegate",
    submit: "Record the delegation",
    effect:
      "The delegate can answer requests, withdraw, renew and opt out for this person. They cannot read this person's data or erase it.",
    delegate: "The delegate's identifier",
    delegateHint: "As system|value, or the id on their page. They must be enrolled, and of age.",
    delegateName: "The delegate's name",
    delegateNameHint: "This person sees it in the portal.",
    subjectName: "This person's name",
    subjectNameHint: "The delegate sees it in the portal.",
    lastDayHint: "Optional. A parent's authority also ends when the child comes of age.",
    done: "The delegation was recorded.",
  },
  end: {
    action: "End",
    title: "End the delegation",
    effect: "The delegate can do nothing more for this person. The consents that they gave stay in force.",
    reason: "Reason",
    done: "The delegation has ended.",
  },
  comingOfAge: {
    lead: (days: number) =>
      `A parent's authority ends for these children within ${days} days. Each birth date that is shown is a read on that child's record.`,
    day: "Comes of age on",
    none: "Nobody whose birth date you may read comes of age in that time.",
    toSeeBirthDates: "see birth dates",
  },
};
