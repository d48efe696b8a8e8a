-- One CloudEvent for each order in the tables, with its lines.
select jsonb_build_object(
  'specversion', '1.0', 'source', 'northwind', 'id', 'order-' || order_id, 'type', 'import-order', 'subject', order_id::text,
  'data', jsonb_build_object(
    'customer', customer_id, 'employee', employee_id, 'shipVia', ship_via,
    'orderDate', order_date, 'requiredDate', required_date, 'shippedDate', shipped_date, 'freight', freight,
    'shipName', ship_name, 'shipAddress', ship_address, 'shipCity', ship_city, 'shipRegion', ship_region,
    'shipPostalCode', ship_postal_code, 'shipCountry', ship_country,
    'lines', array(
      select jsonb_build_object('product', product_id, 'unitPrice', unit_price, 'quantity', quantity, 'discount', discount)
      from order_details where order_id = orders.order_id order by product_id))) as event
from orders order by order_id;
