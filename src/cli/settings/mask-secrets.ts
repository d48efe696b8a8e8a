/** A shorter one, or a plain word such as "postgres", would be masked in innocent text, and be guessed from that. */
const distinctive = /^(?![a-z]{0,11}$).{6,}$/s;

export function maskSecrets(text: string, secrets: readonly string[]): string {
  return secrets.reduce(
    (masked, secret) => (distinctive.test(secret) ? masked.replaceAll(secret, '***') : masked),
    maskUrlPasswords(text),
  );
}

export function maskUrlPasswords(text: string): string {
  return text
    .replace(/(:\/\/[^\s:/]{0,256}:)\S{0,1024}@/g, '$1***@')
    .replace(/([?&]\w{0,8}password=)[^\s&]*/gi, '$1***');
}
