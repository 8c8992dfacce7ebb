// Terms: consent = consentement; withdraw = retirer; renew = renouveler; request = demande;
// legal basis = base légale; purpose = finalité; field = champ; organization = organisme; client = client;
// controller = responsable du traitement; scope = portée; permission = autorisation; ceiling = plafond;
// identifier = identifiant; evidence = preuve; staff = agent; sign-in link = lien de connexion;
// audit log, ledger = journal d’audit, journal; ledger entry = entrée; checkpoint = point de contrôle;
// refused (a read) = refusé.

import { Decision, Operation, Reason } from "../../../../../gen/consentd/v1/access_pb.ts";
import { LegalBasis } from "../../../../../gen/consentd/v1/catalog_pb.ts";
import { CollectionMethod, ConsentState, Relationship } from "../../../../../gen/consentd/v1/consent_pb.ts";
import { ConsentRequestState } from "../../../../../gen/consentd/v1/consent_request_pb.ts";
import { EntryKind } from "../../../../../gen/consentd/v1/entry_pb.ts";
import { EventType } from "../../../../../gen/consentd/v1/event_pb.ts";
import { fr as shared } from "../../../common/messages/fr.ts";
import type { common as english } from "../en/common.ts";

export const common: typeof english = {
  ...shared,
  signedOut: {
    title: "Connexion à la console des agents",
    text: "Votre session n’est pas ouverte, ou elle a pris fin.",
    provider: "Me connecter avec mon compte professionnel",
    askForLink: "Demandez un lien de connexion à votre administrateur. Un lien ne sert qu’une fois.",
    orAskForLink: "Ou demandez un lien de connexion à votre administrateur. Un lien ne sert qu’une fois.",
    ownData: "Vous venez pour vos propres données ?",
    toPortal: "Aller au portail",
  },
  shell: {
    skip: "Aller au contenu",
    navigation: "Rubriques",
    stillSignedIn: "Votre session est encore ouverte. Réessayez.",
    missing: "Cette page n’existe pas",
    checkAddress: "Vérifiez l’adresse, ou",
    findPerson: "cherchez une personne",
  },
  sections: {
    people: "Personnes",
    expiring: "Échéances",
    explain: "Pourquoi ce refus ?",
    activity: "Activité",
    log: "Journal d’audit",
    organizations: "Organismes",
  },
  ui: {
    other: "Autre",
    actions: "Actions",
    filter: "Filtrer",
    filterList: (list) => `Filtrer : ${list}`,
    more: "Afficher plus",
    pages: "Pages",
    firstPage: "Première page",
    nextPage: "Page suivante",
    notLet: (task) => `Votre session ne vous permet pas ${/^[aeiouéè]/.test(task) ? "d’" : "de "}${task}.`,
    takesScope: (scope) => `Il faut la portée ${scope}, que votre administrateur peut vous donner.`,
    onPageLeft: (news) => `Sur la page que vous avez quittée : ${news}`,
    failedOnPageLeft: (action, problem) => `« ${action} » a échoué sur la page que vous avez quittée. ${problem}`,
  },
  shownOnce: {
    warning:
      "Ceci n’est affiché qu’une fois, et ne pourra pas être retrouvé. Copiez-le, puis appuyez sur « Terminé » pour quitter.",
    copy: "Copier",
    copied: "Copié.",
    copyByHand: "Appuyez sur Ctrl+C pour le copier.",
    done: "Terminé",
  },
  permissions: {
    supplied: "peuvent être fournies",
    anyPurpose: "toute finalité",
    kind: "Type de données",
    operation: "L’organisme peut",
    scope: "Portée",
    noScope: "Seulement les champs cochés",
    builtInScopes: {
      basic: "de base",
      demographic: "démographique",
      contact: "coordonnées",
      full: "complète",
    },
    fields: "Champs",
    alsoIncludes: (fields) => `La portée comprend aussi : ${fields}.`,
    purposes: "Finalités",
    noneForAll: "N’en cochez aucune pour les permettre toutes.",
    numbered: (number) => `Autorisation ${number}`,
    remove: (number) => `Supprimer l’autorisation ${number}`,
    add: "Ajouter une autorisation",
  },
  actors: { person: "la personne", staff: (id) => `agent ${id}`, service: "le service" },
  allOfType: (type) => `${type} (sans exception)`,
  noRecipient: "Aucun destinataire",
  consentStates: {
    [ConsentState.SCHEDULED]: "Pas commencé",
    [ConsentState.ACTIVE]: "En vigueur",
    [ConsentState.EXPIRED]: "Expiré",
    [ConsentState.REVOKED]: "Retiré",
    [ConsentState.REFUSED]: "A dit non",
    [ConsentState.INVALIDATED]: "Enregistré par erreur",
  },
  requestStates: {
    [ConsentRequestState.PENDING]: "En attente",
    [ConsentRequestState.ACCEPTED]: "Acceptée",
    [ConsentRequestState.REJECTED]: "Refusée",
    [ConsentRequestState.RETRACTED]: "Annulée",
    [ConsentRequestState.EXPIRED]: "Sans réponse",
  },
  decisions: {
    [Decision.ALLOW]: "Autorisé",
    [Decision.MINIMAL]: "Existence seulement",
    [Decision.DENY]: "Refusé",
  },
  events: {
    [EventType.CONSENT_GIVEN]: "Consentement donné",
    [EventType.CONSENT_REVOKED]: "Consentement retiré",
    [EventType.CONSENT_REFUSED]: "Consentement refusé",
    [EventType.CONSENT_EXPIRED]: "Consentement expiré",
    [EventType.CONSENT_RENEWED]: "Consentement renouvelé",
    [EventType.CONSENT_INVALIDATED]: "Consentement marqué comme erreur",
    [EventType.TOKEN_REVOKED]: "Jeton révoqué",
    [EventType.CLIENT_CHANGED]: "Client modifié",
    [EventType.ORGANIZATION_CHANGED]: "Organisme modifié",
    [EventType.CATALOG_CHANGED]: "Catalogue modifié",
    [EventType.IDENTIFIER_MOVED]: "Identifiant déplacé",
    [EventType.SUBJECT_ERASED]: "Personne effacée",
    [EventType.CONSENT_REQUEST_CREATED]: "Demande faite",
    [EventType.CONSENT_REQUEST_UPDATED]: "Demande modifiée",
    [EventType.CONSENT_REQUEST_ACCEPTED]: "Demande acceptée",
    [EventType.CONSENT_REQUEST_REJECTED]: "Demande refusée",
    [EventType.CONSENT_REQUEST_RETRACTED]: "Demande annulée",
    [EventType.BACKUP_RESTORED]: "Sauvegarde restaurée",
  },
  reasons: {
    [Reason.CONSENT]: "Par consentement",
    [Reason.LEGAL_BASIS]: "Sur une base légale",
    [Reason.SELF]: "Ses propres données",
    [Reason.CLIENT_NOT_PERMITTED]: "Le client n’a pas le droit de le demander",
    [Reason.UNKNOWN_SUBJECT]: "Personne n’a cet identifiant",
    [Reason.REVOKED]: "Le consentement a été retiré",
    [Reason.REFUSED]: "La personne a dit non",
    [Reason.EXPIRED]: "Le consentement avait expiré",
    [Reason.PURPOSE_MISMATCH]: "Le consentement vaut pour une autre finalité",
    [Reason.SCOPE_MISMATCH]: "Le consentement vaut pour d’autres données",
    [Reason.NO_CONSENT]: "Aucun consentement",
  },
  entryKinds: {
    [EntryKind.DECISION]: "Décision",
    [EntryKind.CHANGE]: "Modification",
    [EntryKind.REPORTED_USE]: "Utilisation depuis un cache",
    [EntryKind.SEARCH]: "Recherche",
  },
  methods: {
    [CollectionMethod.WRITTEN]: "Sur papier",
    [CollectionMethod.VERBAL]: "Oralement, devant un témoin",
    [CollectionMethod.ELECTRONIC]: "Sur un écran",
    [CollectionMethod.IMPLIED]: "Implicite, en demandant un service",
    [CollectionMethod.BIOMETRIC]: "Par empreinte digitale ou équivalent",
  },
  relationships: {
    [Relationship.PARENT]: "Père ou mère",
    [Relationship.GUARDIAN]: "Tuteur légal",
    [Relationship.ATTORNEY]: "Titulaire d’une procuration",
    [Relationship.REPRESENTATIVE]: "Autre représentant",
  },
  legalBases: {
    [LegalBasis.CONSENT]: "Le consentement de chaque personne",
    [LegalBasis.LEGAL_OBLIGATION]: "Obligation légale",
    [LegalBasis.VITAL_INTEREST]: "Intérêt vital",
    [LegalBasis.PUBLIC_TASK]: "Mission d’intérêt public",
    [LegalBasis.CONTRACT]: "Contrat",
    [LegalBasis.LEGITIMATE_INTEREST]: "Intérêt légitime",
  },
  operations: {
    [Operation.CONSUME]: "Les recevoir",
    [Operation.PROVIDE]: "Les fournir",
  },
  apiScopes: {
    "access:check": "Vérifier un accès",
    "events:watch": "Suivre les événements",
    "registry:read": "Lire et chercher des personnes",
    "registry:write": "Écrire des données",
    "consent:read": "Lire les consentements",
    "consent:request": "Demander un consentement",
    "consent:create": "Enregistrer des consentements",
    "consent:revoke": "Mettre fin à des consentements",
    "audit:read": "Lire le journal d’audit",
    "signin:issue": "Émettre des liens de connexion",
    admin: "Administrer",
  },
};
