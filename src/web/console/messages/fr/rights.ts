import { RightsRequestState } from "../../../../../gen/consentd/v1/rights_request_pb.ts";
import type { rights as english } from "../en/rights.ts";

export const rights: typeof english = {
  lead: "Les oppositions et les demandes d’effacement des personnes. Chacune appelle une réponse sous 30 jours, et ne change rien tant qu’elle n’est pas acceptée.",
  toSee: "voir les demandes d’exercice des droits",
  none: "Il n’y en a aucune.",
  due: "Échéance",
  request: "Demande",
  state: "État",
  statement: "Selon ses mots",
  erasure: "Effacement",
  objection: (organization) => `Opposition : ${organization}`,
  overdue: "En retard",
  grant: "Accepter",
  decline: "Refuser",
  grantTitle: "Accepter la demande",
  eraseEffect:
    "Les informations, les identifiants et les dossiers de la personne sont effacés aussitôt, et ses consentements prennent fin. C’est définitif.",
  blockEffect:
    "L’organisme ne peut plus lire les données de cette personne, ni sur une base légale ni par consentement, tant que le blocage n’est pas levé.",
  held: (reference, lastDay) =>
    `Impossible d’accepter pendant une suspension : ${reference} (jusqu’au ${lastDay} inclus).`,
  submitErase: "Effacer cette personne",
  submitBlock: "Enregistrer le blocage",
  erased: "La personne est effacée.",
  blocked: "Le blocage est enregistré.",
  declineTitle: "Refuser la demande",
  reason: "Motif",
  reasonHint: "La personne le verra. Indiquez aussi où elle peut déposer une réclamation.",
  declined: "La demande est refusée.",
  tabs: { queue: "À traiter", all: "Toutes" },
  states: {
    [RightsRequestState.PENDING]: "En attente",
    [RightsRequestState.GRANTED]: "Acceptée",
    [RightsRequestState.DECLINED]: "Refusée",
    [RightsRequestState.RETRACTED]: "Retirée",
    [RightsRequestState.CLOSED]: "Close par l’effacement",
  },
};
