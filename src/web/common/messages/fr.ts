import type { en } from "./en.ts";

export const fr: typeof en = {
  language: "Langue",
  loading: "Chargement…",
  retry: "Réessayer",
  cancel: "Annuler",
  signOut: "Se déconnecter",
  failedWrite: {
    unsaved:
      "Votre dernière modification n’a pas été enregistrée, car votre session était fermée. Reconnectez-vous, puis recommencez.",
    unconfirmed:
      "Nous n’avons pas pu confirmer l’enregistrement de votre dernière modification. Reconnectez-vous pour vérifier.",
    erasure:
      "Nous n’avons pas pu confirmer l’effacement de vos données. Adressez-vous au bureau qui tient votre dossier.",
  },
  session: {
    endsSoon: (minutes) =>
      `Votre session se ferme dans ${minutes} ${minutes === 1 ? "minute" : "minutes"}. Terminez ce que vous faites.`,
    ended: "Votre session a pris fin : nous avons donc vidé l’écran. Reconnectez-vous pour continuer.",
    replacedTitle: "Une autre personne s’est connectée",
    replaced:
      "Quelqu’un d’autre s’est connecté dans ce navigateur : votre session est donc fermée. Cette page n’a rien fait en son nom.",
    replacedNext: "Pour continuer en votre nom, fermez sa session, puis reconnectez-vous.",
    replacedGo: "Voir qui est connecté",
    resumeTitle: "Est-ce vous qui avez commencé ?",
    resume:
      "Une application a été ouverte dans ce navigateur, et veut demander les données de quelqu’un. Continuez seulement si c’est vous qui l’avez ouverte.",
    resumeYes: "Oui, continuer",
    resumeNo: "Non, ce n’était pas moi",
  },
  builtIn: {
    individual: "Informations personnelles",
    fields: {
      identifier: "Numéros d’identité",
      "identifier.system": "Types de pièce d’identité",
      "identifier.value": "Numéros des pièces d’identité",
      "identifier.provider_id": "Qui atteste votre identité",
      active: "État de l’inscription",
      name: "Nom",
      "name.given": "Prénom",
      "name.middle": "Deuxième prénom",
      "name.family": "Nom de famille",
      "name.text": "Nom complet",
      birth_date: "Date de naissance",
      gender: "Genre",
      telecom: "Téléphone et e-mail",
      "telecom.system": "Si vous avez un téléphone ou un e-mail",
      "telecom.value": "Numéros de téléphone et adresses e-mail",
      "telecom.use": "Si un contact est privé ou professionnel",
      address: "Adresse",
      "address.text": "Adresse complète",
      "address.line": "Rue",
      "address.city": "Ville ou village",
      "address.district": "District",
      "address.state": "Région ou province",
      "address.postal_code": "Code postal",
      "address.country": "Pays",
      photo: "Photo",
    },
    purposeNames: {
      service_delivery: "Prestation de services",
      eligibility_verification: "Vérification de l’admissibilité",
      analytics: "Statistiques",
      research: "Recherche",
      audit: "Contrôle",
    },
    purposes: {
      service_delivery: "Pour vous fournir une aide ou un service",
      eligibility_verification: "Pour vérifier si vous avez droit à un programme",
      analytics: "Pour faire des statistiques qui ne vous nomment pas",
      research: "Pour mener une étude",
      audit: "Pour vérifier qu’un programme a été bien géré",
    },
    organizationTypes: {
      government: "Administrations publiques",
      ngo: "Organisations non gouvernementales",
      ingo: "Organisations non gouvernementales internationales",
      un: "Agences des Nations unies",
      private: "Entreprises privées",
      research: "Instituts de recherche",
      other: "Autres organismes",
    },
  },
};
