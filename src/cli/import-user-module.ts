export async function importUserModule(url: string): Promise<Record<string, unknown>> {
  return import(url);
}
