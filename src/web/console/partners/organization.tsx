import type { FunctionComponent, JSX } from "preact";
import { type Client, Role } from "../../../../gen/consentd/v1/catalog_pb.ts";
import { allPages } from "../../../common/all-pages.ts";
import { useLoad } from "../../common/load.ts";
import { adminApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { address, Link } from "../router.tsx";
import { useDialog } from "../ui/dialog.tsx";
import { Badge, Facts, Needs, Page, Section, Show } from "../ui/page.tsx";
import { PermissionList } from "../ui/permissions.tsx";
import { useWords } from "../words.ts";
import { type ClientDialogProps, RotateDialog, SwitchDialog } from "./client-dialogs.tsx";
import { EditOrganizationDialog } from "./organization-dialogs.tsx";

interface CardProps {
  client: Client;
  onOpen(dialog: FunctionComponent<ClientDialogProps>): void;
}

function ClientCard({ client, onOpen }: CardProps): JSX.Element {
  const { names, dates } = useDesk();
  const { partners, legalBases, permissions } = useWords();
  const { client: words, enable, disable } = partners;
  const end = client.legalBasisExpireTime && words.until(dates.lastDay(client.legalBasisExpireTime));
  const facts = {
    [partners.id]: <code>{client.id}</code>,
    [words.role]: client.role === Role.CONTROLLER ? words.isController : words.partner,
    [words.scopes]: client.scopes.join(", ") || words.noScopes,
    [permissions.purposes]: client.purposes.map(names.purpose).join(", ") || words.noPurposes,
    [words.legalBasis]: [legalBases[client.legalBasis], client.legalBasisReference, end].filter(Boolean).join(" · "),
    [words.ceiling]: client.permissions.length > 0 && <PermissionList permissions={client.permissions} />,
    [words.returnAddresses]: client.redirectUris.join(", "),
  };
  return (
    <li class="card stack tight">
      <div class="head">
        <div class="row">
          <h3>{client.displayName}</h3>
          <Badge label={client.disabled ? [disable.state, "danger"] : [enable.state, "good"]} />
        </div>
        <div class="row">
          <button type="button" onClick={() => onOpen(RotateDialog)}>
            {partners.secret.action}
          </button>
          <button type="button" class={client.disabled ? undefined : "danger"} onClick={() => onOpen(SwitchDialog)}>
            {client.disabled ? enable.action : disable.action}
          </button>
        </div>
      </div>
      <Facts of={facts} />
    </li>
  );
}

function Details({ id }: { id: string }): JSX.Element {
  const { names } = useDesk();
  const { partners } = useWords();
  const words = partners.organization;
  const { dialog, open, close } = useDialog();
  const loading = useLoad(
    async (signal) => {
      const [{ organization }, pages] = await Promise.all([
        adminApi.getOrganization({ id }, { signal }),
        allPages((page) => adminApi.listClients(page, { signal })),
      ]);
      return {
        organization,
        clients: pages.flatMap((page) => page.clients).filter((client) => client.organizationId === id),
      };
    },
    [id],
  );
  function done(): void {
    close();
    loading.reload();
  }
  const add = (
    <Link class="button primary" to={address(`/organizations/${id}/new-client`)}>
      {partners.client.add}
    </Link>
  );
  return (
    <>
      <Show from={loading}>
        {({ organization, clients }) => (
          <>
            <div class="card head">
              <Facts
                of={{
                  [partners.id]: <code>{id}</code>,
                  [words.type]: names.organizationType(organization?.type ?? ""),
                  [words.url]: organization?.url,
                  [words.email]: organization?.email,
                  [words.postalAddress]: organization?.postalAddress,
                }}
              />
              {organization && (
                <button
                  type="button"
                  onClick={() => open(<EditOrganizationDialog organization={organization} onClose={done} />)}
                >
                  {words.edit}
                </button>
              )}
            </div>
            <Section title={words.clients} actions={add}>
              {clients.length === 0 && <p class="empty">{words.noClients}</p>}
              <ul class="plain stack">
                {clients.map((client) => (
                  <ClientCard
                    key={client.id}
                    client={client}
                    onOpen={(Opened) => open(<Opened client={client} onClose={done} />)}
                  />
                ))}
              </ul>
            </Section>
          </>
        )}
      </Show>
      {/* Outside, so that a reload that fails cannot take a new secret with it. */}
      {dialog}
    </>
  );
}

export function OrganizationPage({ id }: { id: string }): JSX.Element {
  const { partners, sections } = useWords();
  return (
    <Page title={useDesk().names.organization(id)} back={[address("/organizations"), sections.organizations]}>
      <Needs scope="admin" to={partners.toManage}>
        <Details id={id} />
      </Needs>
    </Page>
  );
}
