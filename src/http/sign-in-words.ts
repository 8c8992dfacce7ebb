type Page = [title: string, text: string];

const en = {
  brand: "Your data",
  button: "Sign in",
  portal: "Go to your data",
  forDevelopers: "For the app’s makers",
  pages: {
    confirm: ["Sign in", "This link is for you alone, and works once. Go on only if you were expecting it."],
    signedOut: ["You are signed out", "You can close this page."],
    deadLink: [
      "This link no longer works",
      "A sign-in link works once, and only for a short time. If you have just opened it, you may be signed in already. If not, ask whoever sent it for a new one.",
    ],
    tooMany: ["Too many attempts", "Wait a minute, and try again."],
    badRequest: ["This address is not right", "Go back to where you started, and try again."],
    noProvider: ["Sign in with a link", "Ask the office that keeps your record to send you a sign-in link."],
    unavailable: ["The service is not available right now", "Please try again in a few minutes."],
    interrupted: [
      "Signing in did not finish",
      "It may have taken too long, or begun in another browser. Go back to where you started, and try again.",
    ],
    declined: [
      "You were not signed in",
      "Signing in was cancelled or refused. Go back to where you started, and try again.",
    ],
    unverified: [
      "Your account is not confirmed yet",
      "Confirm the e-mail address or phone number of the account that you used, and try again.",
    ],
    unknown: [
      "We could not find your record",
      "No record here matches the account that you used. Ask the office that keeps your record for a sign-in link.",
    ],
    notStaff: ["This account has no staff access", "Use your work account, or ask your administrator for access."],
    notFound: ["There is no such page", "Check the address, or start again from your data."],
    someoneElse: [
      "Someone else has signed in",
      "Another person signed in with this browser, so this step was not taken. Sign in again as yourself, and start again from the app or page that you were using.",
    ],
    badApp: [
      "This app cannot ask for your data",
      "The app that sent you here is not set up correctly, and this visit shared nothing. Go back to it, and tell the organization that runs it.",
    ],
    noWayBack: ["We cannot take you back to the app", "Open the app yourself. It will ask again if it needs to."],
  } satisfies Record<string, Page>,
};

const fr: typeof en = {
  brand: "Vos données",
  button: "Se connecter",
  portal: "Aller à vos données",
  forDevelopers: "Pour les auteurs de l’application",
  pages: {
    confirm: [
      "Se connecter",
      "Ce lien n’est que pour vous, et ne sert qu’une fois. Continuez seulement si vous l’attendiez.",
    ],
    signedOut: ["Votre session est fermée", "Vous pouvez quitter cette page."],
    deadLink: [
      "Ce lien ne fonctionne plus",
      "Un lien de connexion ne sert qu’une fois, et peu de temps. Si vous venez de l’ouvrir, votre session est peut-être déjà ouverte. Sinon, demandez-en un autre à qui vous l’a envoyé.",
    ],
    tooMany: ["Trop de tentatives", "Attendez une minute, puis réessayez."],
    badRequest: ["Cette adresse n’est pas correcte", "Revenez à votre point de départ, puis réessayez."],
    noProvider: ["Se connecter avec un lien", "Demandez un lien de connexion au bureau qui tient votre dossier."],
    unavailable: ["Le service est indisponible pour le moment", "Merci de réessayer dans quelques minutes."],
    interrupted: [
      "La connexion n’a pas abouti",
      "Elle a peut-être pris trop de temps, ou commencé dans un autre navigateur. Revenez à votre point de départ, puis réessayez.",
    ],
    declined: [
      "La connexion n’a pas eu lieu",
      "Elle a été annulée ou refusée. Revenez à votre point de départ, puis réessayez.",
    ],
    unverified: [
      "Votre compte n’est pas encore confirmé",
      "Confirmez l’adresse e-mail ou le numéro de téléphone du compte utilisé, puis réessayez.",
    ],
    unknown: [
      "Nous n’avons pas trouvé votre dossier",
      "Aucun dossier ne correspond au compte utilisé. Demandez un lien de connexion au bureau qui tient votre dossier.",
    ],
    notStaff: [
      "Ce compte n’a pas l’accès du personnel",
      "Utilisez votre compte professionnel, ou demandez l’accès à votre administrateur.",
    ],
    notFound: ["Cette page n’existe pas", "Vérifiez l’adresse, ou repartez de vos données."],
    someoneElse: [
      "Une autre personne s’est connectée",
      "Quelqu’un d’autre s’est connecté dans ce navigateur : cette étape n’a donc pas eu lieu. Reconnectez-vous, puis recommencez depuis l’application ou la page que vous utilisiez.",
    ],
    badApp: [
      "Cette application ne peut pas demander vos données",
      "L’application qui vous envoie ici est mal configurée, et cette visite n’a rien partagé. Retournez-y, et prévenez l’organisme qui la gère.",
    ],
    noWayBack: [
      "Nous ne pouvons pas vous ramener à l’application",
      "Ouvrez-la vous-même. Elle refera sa demande si nécessaire.",
    ],
  },
};

const es: typeof en = {
  brand: "Sus datos",
  button: "Iniciar sesión",
  portal: "Ir a sus datos",
  forDevelopers: "Para quienes hacen la aplicación",
  pages: {
    confirm: ["Iniciar sesión", "Este enlace es solo para usted y sirve una vez. Siga solo si lo esperaba."],
    signedOut: ["Su sesión está cerrada", "Puede salir de esta página."],
    deadLink: [
      "Este enlace ya no funciona",
      "Un enlace de acceso sirve una sola vez y por poco tiempo. Si acaba de abrirlo, puede que su sesión ya esté iniciada. Si no, pida otro a quien se lo envió.",
    ],
    tooMany: ["Demasiados intentos", "Espere un minuto e inténtelo de nuevo."],
    badRequest: ["Esta dirección no es correcta", "Vuelva a donde empezó e inténtelo de nuevo."],
    noProvider: ["Entrar con un enlace", "Pida un enlace de acceso en la oficina que lleva su registro."],
    unavailable: ["El servicio no está disponible ahora", "Inténtelo de nuevo en unos minutos."],
    interrupted: [
      "El inicio de sesión no terminó",
      "Puede que tardara demasiado o que empezara en otro navegador. Vuelva a donde empezó e inténtelo de nuevo.",
    ],
    declined: ["No se inició la sesión", "Se canceló o se rechazó. Vuelva a donde empezó e inténtelo de nuevo."],
    unverified: [
      "Su cuenta aún no está confirmada",
      "Confirme el correo o el teléfono de la cuenta que usó e inténtelo de nuevo.",
    ],
    unknown: [
      "No encontramos su registro",
      "Ningún registro coincide con la cuenta que usó. Pida un enlace de acceso en la oficina que lleva su registro.",
    ],
    notStaff: ["Esta cuenta no tiene acceso de personal", "Use su cuenta de trabajo o pida acceso a su administrador."],
    notFound: ["Esta página no existe", "Revise la dirección o empiece de nuevo desde sus datos."],
    someoneElse: [
      "Otra persona inició sesión",
      "Otra persona inició sesión en este navegador, así que este paso no se hizo. Vuelva a iniciar sesión y empiece de nuevo desde la aplicación o la página que usaba.",
    ],
    badApp: [
      "Esta aplicación no puede pedir sus datos",
      "La aplicación que le envió aquí no está bien configurada, y esta visita no compartió nada. Vuelva a ella y avise a la organización responsable.",
    ],
    noWayBack: ["No podemos llevarle de vuelta a la aplicación", "Ábrala usted. Volverá a preguntarle si lo necesita."],
  },
};

export const signInWords = { en, fr, es };
