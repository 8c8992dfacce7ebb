import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { Campaign } from "../../../../gen/consentd/v1/campaign_pb.ts";
import { type ContactColumn, contactColumns, formatLinkFile } from "../../../common/link-file.ts";
import { download } from "../../common/download.ts";
import { consentApi, registryApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { Cancel, type Closable, Dialog } from "../ui/dialog.tsx";
import { Checks } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { shortId, useWords } from "../words.ts";

type Props = Closable & { campaign: Campaign };

export function LinksDialog({ campaign: { id }, onClose }: Props): JSX.Element {
  const { can } = useDesk();
  const { campaigns, count } = useWords();
  const text = campaigns.links;
  const [issued, setIssued] = useState(0);
  async function save(entered: Entered): Promise<void> {
    const file = { campaignId: id, columns: entered.list("columns") as ContactColumn[] };
    const totals = { links: 0, withheld: 0 };
    const parts: string[] = [];
    for await (const part of formatLinkFile({ consents: consentApi, registry: registryApi }, file, totals)) {
      parts.push(part);
      setIssued(totals.links);
    }
    download(`links-${shortId(id)}.csv`, "text/csv", parts.join(""));
    const saved = text.saved(count(totals.links));
    if (totals.withheld > 0) entered.announce(`${saved} ${text.withheld(count(totals.withheld))}`, "warning");
    else entered.announce(saved);
    onClose();
  }
  return (
    <Dialog title={text.title} onClose={onClose}>
      <Form submit={text.submit} shownOnce onSubmit={save} aside={<Cancel onClose={onClose} />}>
        <p>{text.warning}</p>
        {can("registry:read") && (
          <Checks
            name="columns"
            label={text.add}
            hint={text.addHint}
            choices={contactColumns.map((one) => [one, text.columns[one]])}
          />
        )}
        <p role="status">{issued > 0 && text.issued(count(issued))}</p>
      </Form>
    </Dialog>
  );
}

export function CancelDialog({ campaign: { id }, onDone, onClose }: Props & { onDone(): void }): JSX.Element {
  const text = useWords().campaigns.cancel;
  async function cancel({ requestId, announce }: Entered): Promise<void> {
    await consentApi.cancelCampaign({ id, requestId });
    announce(text.done);
    onDone();
    onClose();
  }
  const keep = (
    <button type="button" onClick={onClose}>
      {text.keep}
    </button>
  );
  return (
    <Dialog title={text.title} onClose={onClose}>
      <Form danger submit={text.submit} onSubmit={cancel} aside={keep}>
        <p>{text.warning}</p>
      </Form>
    </Dialog>
  );
}
