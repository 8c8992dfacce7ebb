import { RetentionGround } from "../../../../../gen/consentd/v1/deletion_pb.ts";
import type { deletions as english } from "../en/deletions.ts";

export const deletions: typeof english = {
  lead: "Un organisme qui a perdu l’accès à des données déjà reçues doit les supprimer, ou donner un motif de les conserver. Une réponse est une simple déclaration de l’organisme, que personne n’a vérifiée.",
  toSee: "voir les suppressions",
  byOrganization: "Suppressions par organisme",
  all: "Tous les organismes",
  organization: "Organisme",
  due: "Échéance",
  data: "Données à supprimer",
  answer: "Réponse",
  none: "Aucun organisme n’a eu de données à supprimer.",
  noneHere: "Il n’y en a aucune.",
  byController: "Enregistré par le responsable du traitement",
  states: {
    overdue: "En retard",
    owed: "Sans réponse",
    confirmed: "Dit avoir supprimé",
    declined: "Dit conserver",
  },
  grounds: {
    [RetentionGround.LEGAL_OBLIGATION]: "Obligation légale",
    [RetentionGround.PUBLIC_TASK]: "Mission d’intérêt public",
    [RetentionGround.CONTRACT]: "Contrat",
    [RetentionGround.LEGAL_CLAIMS]: "Droits en justice",
    [RetentionGround.ARCHIVING]: "Archives, recherche ou statistiques",
  },
};
