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
import { legalBases } from "../words.ts";
import { type ClientDialogProps, RotateDialog, SwitchDialog } from "./client-dialogs.tsx";

interface CardProps {
  client: Client;
  onOpen(dialog: FunctionComponent<ClientDialogProps>): void;
}

function ClientCard({ client, onOpen }: CardProps): JSX.Element {
  const { names, dates } = useDesk();
  const end = client.legalBasisExpireTime && `until ${dates.lastDay(client.legalBasisExpireTime)}`;
  const facts = {
    Id: <code>{client.id}</code>,
    Role: client.role === Role.CONTROLLER ? "Controller: sees everyone's affairs" : "Partner",
    Scopes: client.scopes.join(", ") || "None",
    Purposes: client.purposes.map(names.purpose).join(", ") || "None, so it can read nobody's data",
    "Legal basis": [legalBases[client.legalBasis], client.legalBasisReference, end].filter(Boolean).join(" · "),
    Ceiling: client.permissions.length > 0 && <PermissionList permissions={client.permissions} />,
    "Return addresses": client.redirectUris.join(", "),
  };
  return (
    <li class="card stack tight">
      <div class="head">
        <div class="row">
          <h3>{client.displayName}</h3>
          <Badge label={client.disabled ? ["Disabled", "danger"] : ["Enabled", "good"]} />
        </div>
        <div class="row">
          <button type="button" onClick={() => onOpen(RotateDialog)}>
            Rotate secret
          </button>
          <button type="button" class={client.disabled ? undefined : "danger"} onClick={() => onOpen(SwitchDialog)}>
            {client.disabled ? "Enable" : "Disable"}
          </button>
        </div>
      </div>
      <Facts of={facts} />
    </li>
  );
}

function Details({ id }: { id: string }): JSX.Element {
  const { names } = useDesk();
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
      New client
    </Link>
  );
  return (
    <>
      <Show from={loading}>
        {({ organization, clients }) => (
          <>
            <div class="card">
              <Facts
                of={{
                  Id: <code>{id}</code>,
                  Type: names.organizationType(organization?.type ?? ""),
                  "Web site": organization?.url,
                }}
              />
            </div>
            <Section title="Clients" actions={add}>
              {clients.length === 0 && <p class="empty">It has no client yet, so it cannot call the service.</p>}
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
  return (
    <Page title={useDesk().names.organization(id)} back={[address("/organizations"), "Organizations"]}>
      <Needs scope="admin" to="manage organizations and clients">
        <Details id={id} />
      </Needs>
    </Page>
  );
}
