import { parcelsApp } from './parcels-app.ts';

export default parcelsApp({ isMended: true });
