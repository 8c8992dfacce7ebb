import type { JSX } from "preact";
import type { Organization } from "../../../../gen/consentd/v1/catalog_pb.ts";
import { adminApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { toChoices } from "../names.ts";
import { address } from "../router.tsx";
import { Cancel, type Closable, Dialog } from "../ui/dialog.tsx";
import { Input, Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { useWords } from "../words.ts";

function NameField({ initial }: { initial?: string }): JSX.Element {
  const { name, organization } = useWords().partners;
  return (
    <Input name="organization.display_name" label={name} hint={organization.nameHint} initial={initial} required />
  );
}

function ContactFields({ initial }: { initial?: Organization }): JSX.Element {
  const { optional, organization: words } = useWords().partners;
  return (
    <>
      <Input name="organization.url" label={words.url} type="url" hint={optional} initial={initial?.url} />
      <Input name="organization.email" label={words.email} hint={words.contactHint} initial={initial?.email} />
      <Input
        name="organization.postal_address"
        label={words.postalAddress}
        type="lines"
        hint={words.contactHint}
        initial={initial?.postalAddress}
      />
    </>
  );
}

function detailsIn({ text }: Entered): Pick<Organization, "displayName" | "url" | "email" | "postalAddress"> {
  return {
    displayName: text("organization.display_name"),
    url: text("organization.url"),
    email: text("organization.email"),
    postalAddress: text("organization.postal_address"),
  };
}

export function NewOrganizationDialog({ onClose }: Closable): JSX.Element {
  const { names, reloadDirectory } = useDesk();
  const { partners } = useWords();
  const words = partners.organization;
  async function create(entered: Entered): Promise<void> {
    const { text, requestId, goTo, announce } = entered;
    const organization = { ...detailsIn(entered), id: text("organization.id"), type: text("organization.type") };
    await adminApi.createOrganization({ organization, requestId });
    reloadDirectory();
    goTo(address(`/organizations/${organization.id}`));
    announce(words.created);
  }
  return (
    <Dialog title={words.add} onClose={onClose}>
      <Form submit={words.create} onSubmit={create} aside={<Cancel onClose={onClose} />}>
        <NameField />
        <Input name="organization.id" label={partners.id} hint={partners.idHint} required />
        <Select
          name="organization.type"
          label={words.type}
          hint={words.typeHint}
          none={words.choose}
          choices={toChoices(names.directory.organizationTypes)}
          required
        />
        <ContactFields />
      </Form>
    </Dialog>
  );
}

/** It leaves out the type, since a change of type changes which consents cover the organization. */
export function EditOrganizationDialog({
  organization,
  onClose,
}: Closable & { organization: Organization }): JSX.Element {
  const { reloadDirectory } = useDesk();
  const words = useWords().partners.organization;
  async function save(entered: Entered): Promise<void> {
    await adminApi.updateOrganization({
      organization: { ...detailsIn(entered), id: organization.id, etag: organization.etag },
      updateMask: { paths: ["display_name", "url", "email", "postal_address"] },
      requestId: entered.requestId,
    });
    reloadDirectory();
    entered.announce(words.saved);
    onClose();
  }
  return (
    <Dialog title={words.edit} onClose={onClose}>
      <Form submit={words.save} onSubmit={save} aside={<Cancel onClose={onClose} />}>
        <NameField initial={organization.displayName} />
        <ContactFields initial={organization} />
      </Form>
    </Dialog>
  );
}
