import { DelegationState } from "../../../../../gen/consentd/v1/delegation_pb.ts";
import type { delegations as english } from "../en/delegations.ts";

export const delegations: typeof english = {
  title: "Délégations",
  none: "Personne ne peut agir pour cette personne, et elle ne peut agir pour personne.",
  delegate: "Qui agit",
  subject: "Pour qui",
  endedOn: "Terminée le",
  states: {
    [DelegationState.ACTIVE]: "En vigueur",
    [DelegationState.EXPIRED]: "Expirée",
    [DelegationState.ENDED]: "Terminée",
    [DelegationState.SUSPENDED]: "Suspendue : vérifiez les deux dates de naissance",
  },
  add: {
    title: "Ajouter un représentant",
    submit: "Enregistrer la délégation",
    effect:
      "Le représentant peut répondre aux demandes, retirer, renouveler et refuser le partage pour cette personne. Il ne peut ni lire ni effacer ses données.",
    delegate: "Identifiant du représentant",
    delegateHint: "Sous la forme système|valeur, ou l’identifiant affiché sur sa page. Il doit être inscrit et majeur.",
    delegateName: "Nom du représentant",
    delegateNameHint: "Cette personne le voit sur le portail.",
    subjectName: "Nom de cette personne",
    subjectNameHint: "Le représentant le voit sur le portail.",
    lastDayHint: "Facultatif. L’autorité d’un parent prend aussi fin à la majorité de l’enfant.",
    done: "La délégation a été enregistrée.",
  },
  end: {
    action: "Mettre fin",
    title: "Mettre fin à la délégation",
    effect:
      "Le représentant ne pourra plus rien faire pour cette personne. Les consentements qu’il a donnés restent en vigueur.",
    reason: "Motif",
    done: "La délégation a pris fin.",
  },
  comingOfAge: {
    lead: (days) =>
      `L’autorité d’un parent prend fin pour ces enfants d’ici ${days} jours. Chaque date affichée compte comme une lecture du dossier de l’enfant.`,
    day: "Date de la majorité",
    none: "Aucune personne dont vous pouvez lire la date de naissance ne devient majeure d’ici là.",
    toSeeBirthDates: "voir les dates de naissance",
  },
};
