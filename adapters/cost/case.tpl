POWER PLANT                                                             COST0010
{{capacity:10}}{{capacity_factor:10}}{{life:10}}                                          COST0020
{{capital:10}}{{years:10}}{{interest:10}}                                          COST0030
{{fuel_price:10}}{{heat_rate:10}}{{fixed_om:10}}{{variable_om:10}}                                COST0040
