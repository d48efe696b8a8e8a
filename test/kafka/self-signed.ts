import { generateKeyPairSync, sign, X509Certificate } from 'node:crypto';

const hex = (text: string) => Buffer.from(text, 'hex');

function der(tag: number, ...parts: Buffer[]) {
  const body = Buffer.concat(parts);
  const { length } = body;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}

/** A certificate for 127.0.0.1 that is its own authority. Made afresh, so that no key is kept in the repository. */
export function selfSigned(commonName: string) {
  const { publicKey, privateKey } = generateKeyPairSync('ed25519');
  const algorithm = der(0x30, hex('06032b6570'));
  const name = der(0x30, der(0x31, der(0x30, hex('0603550403'), der(0x0c, Buffer.from(commonName)))));
  const validity = der(0x30, der(0x17, Buffer.from('200101000000Z')), der(0x18, Buffer.from('99991231235959Z')));
  const loopback = der(0x30, hex('0603551d11'), der(0x04, der(0x30, hex('87047f000001'))));
  const key = publicKey.export({ type: 'spki', format: 'der' });
  const body = der(0x30, hex('a003020102020101'), algorithm, name, validity, name, key, der(0xa3, der(0x30, loopback)));
  const cert = new X509Certificate(der(0x30, body, algorithm, der(0x03, hex('00'), sign(null, body, privateKey))));
  return { cert: cert.toString(), key: privateKey.export({ type: 'pkcs8', format: 'pem' }).toString() };
}
