import type { JSX } from "preact";
import { ConsentRequestState } from "../../../../gen/consentd/v1/consent_request_pb.ts";
import { allPages } from "../../../common/all-pages.ts";
import { useLoad } from "../../common/load.ts";
import { consents, loadGlossary, toMs } from "../api.ts";
import { useWords } from "../language.ts";
import { createNames, formatRequester } from "../names.ts";
import { Link } from "../navigation.tsx";
import { Show, Title } from "../parts/page.tsx";

async function load() {
  const [pages, glossary] = await Promise.all([
    allPages((paging) => consents.listConsentRequests({ ...paging, state: ConsentRequestState.PENDING })),
    loadGlossary(),
  ]);
  return { pending: pages.flatMap((page) => page.consentRequests), glossary };
}

export function RequestsScreen(): JSX.Element {
  const words = useWords();
  const text = words.requests;
  return (
    <>
      <Title>{text.title}</Title>
      <p class="muted">{text.intro}</p>
      <Show from={useLoad(load, [])}>
        {({ pending, glossary }) =>
          pending.length === 0 ? (
            <div class="empty stack">
              <p>{text.empty}</p>
              <Link to="/portal/consents" class="button">
                {text.seeConsents}
              </Link>
            </div>
          ) : (
            pending.map((request) => {
              const { what, why } = createNames(glossary, words).summary(request.permissions);
              return (
                <article class="card item" key={request.id}>
                  <h2 id={request.id}>{formatRequester(request)}</h2>
                  <p>{what}</p>
                  <p class="muted">{why}</p>
                  <p class="badge">{text.answerBy(words.lastDay(toMs(request.expireTime)))}</p>
                  <div class="actions">
                    <Link to={`/portal?request=${request.id}`} class="button primary" aria-describedby={request.id}>
                      {text.open}
                    </Link>
                  </div>
                </article>
              );
            })
          )
        }
      </Show>
    </>
  );
}
