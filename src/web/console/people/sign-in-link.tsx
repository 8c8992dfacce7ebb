import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { CreateSignInLinkResponse } from "../../../../gen/consentd/v1/sign_in_pb.ts";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { Cancel, type Closable, Dialog, ShownOnce } from "../ui/dialog.tsx";
import { Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { useWords } from "../words.ts";

export function SignInLinkDialog({ id, onClose }: Closable & { id: string }): JSX.Element {
  const { dates } = useDesk();
  const text = useWords().people.link;
  const [link, setLink] = useState<CreateSignInLinkResponse>();
  async function issue(entered: Entered): Promise<void> {
    setLink(await consentApi.createSignInLink({ subject: id, ttl: { seconds: BigInt(entered.text("ttl")) } }));
  }
  return (
    <Dialog title={text.title} onClose={onClose}>
      {link ? (
        <>
          <p>{text.worksUntil(dates.time(link.expireTime), dates.timeZone)}</p>
          <ShownOnce label={text.label} value={link.url} onClose={onClose} />
        </>
      ) : (
        <Form submit={text.submit} shownOnce onSubmit={issue} aside={<Cancel onClose={onClose} />}>
          <p>{text.warning}</p>
          <Select
            name="ttl"
            label={text.within}
            choices={[
              ["900", text.quarterHour],
              ["3600", text.hour],
              ["86400", text.day],
            ]}
          />
        </Form>
      )}
    </Dialog>
  );
}
