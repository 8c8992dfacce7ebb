import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { CreateSignInLinkResponse } from "../../../../gen/consentd/v1/sign_in_pb.ts";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { Cancel, type Closable, Dialog, ShownOnce } from "../ui/dialog.tsx";
import { Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";

export function SignInLinkDialog({ id, onClose }: Closable & { id: string }): JSX.Element {
  const { dates } = useDesk();
  const [link, setLink] = useState<CreateSignInLinkResponse>();
  async function issue({ text }: Entered): Promise<void> {
    setLink(await consentApi.createSignInLink({ subject: id, ttl: { seconds: BigInt(text("ttl")) } }));
  }
  return (
    <Dialog title="Sign-in link for the portal" onClose={onClose}>
      {link ? (
        <>
          <p>
            It works once, until {dates.time(link.expireTime)} ({dates.timeZone}). Do not open it yourself.
          </p>
          <ShownOnce label="Sign-in link" value={link.url} onClose={onClose} />
        </>
      ) : (
        <Form submit="Issue the link" onSubmit={issue} aside={<Cancel onClose={onClose} />}>
          <p>Whoever opens it acts as this person. Make sure of who they are, and give it to them alone.</p>
          <Select
            name="ttl"
            label="It must be opened within"
            choices={[
              ["900", "15 minutes"],
              ["3600", "An hour"],
              ["86400", "24 hours"],
            ]}
          />
        </Form>
      )}
    </Dialog>
  );
}
