"""Excel workbooks, read as a stream.

openpyxl's reader builds trees and rows of any size that a small file asks for, and finds no sheet in Strict Open XML.
"""
